
// Where the figures come from: the run's server, or this very file.

class Refusal extends Error {
  /** @param {number} status @param {string} cause */
  constructor(status, cause) {
    super(cause);
    this.status = status;
  }
}

/** @param {string} name */
const nodeRoute = (name) => `nodes/${encodeURIComponent(name)}`;

/** @returns {Source} */
function serverSource() {
  /** @param {string} method @param {string} route @param {object} [body] */
  async function send(method, route, body) {
    const token = sessionStorage.getItem("token");
    const headers = token ? { Authorization: `Bearer ${token}` } : undefined;
    const response = await fetch(`api/${route}`, { method, headers, body: JSON.stringify(body), signal: AbortSignal.timeout(15_000) });
    const answer = await response.json();
    if (!response.ok) throw new Refusal(response.status, answer.error);
    return answer;
  }
  return {
    title: "",
    shape: () => send("GET", "page/shape"),
    view: (node) => send("GET", `page/view/${node ?? "all"}`),
    settings: (_, name) => send("GET", nodeRoute(name)),
    send,
  };
}

/** @param {string} text @returns {Source} */
function fileSource(text) {
  /** @type {{title: string, shape: Shape, figures: Figures, whole: Detail, details: Detail[], settings: Settings[]}} */
  const { title, shape, figures, whole, details, settings } = JSON.parse(text);
  return {
    title,
    shape: async () => shape,
    view: async (node) => ({ figures, whole, own: node === null ? null : details[node] }),
    settings: async (node) => settings[node] ?? null,
  };
}
