
// Where the figures come from: the run's server, or this very file.

class Refusal extends Error {
  /** @param {number} status @param {string} cause */
  constructor(status, cause) {
    super(cause);
    this.status = status;
  }
}

/** @param {number} milliseconds */
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** @param {Whole} whole @param {number | null} node @returns {View} */
const viewOf = ({ overview, details, settings }, node) => ({ overview, own: details[node ?? -1] ?? null, settings: settings[node ?? -1] ?? null });

/** @param {string} method @param {string} route @param {object} [body] @param {number} patience In milliseconds. */
async function send(method, route, body, patience = 15_000) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : undefined;
  const response = await fetch(`api/${route}`, { method, headers, body: JSON.stringify(body), signal: AbortSignal.timeout(patience) });
  const answer = await response.json();
  if (!response.ok) throw new Refusal(response.status, answer.error);
  return answer;
}

/** It goes on with what the run left once the server has gone, and starts again when another run takes the port.
 * @returns {Promise<Source>} */
async function serverSource() {
  /** @type {Shape} */
  const shape = await send("GET", "page/shape");
  /** @type {{whole?: Whole, overview?: Overview}} */
  const kept = {};

  async function awaitEndings() {
    for (let seen = 0; ; ) {
      /** @type {[number, Whole?]} */
      const [count, whole] = await send("GET", `page/ending/${seen}`, undefined, 120_000).catch(() => pause(2000).then(() => [seen]));
      seen = count;
      if (whole && whole.shape.id === shape.id) kept.whole = whole;
    }
  }

  /** @returns {Promise<never>} */
  const startAgain = () => new Promise(() => location.reload());

  /** @param {number | null} node @returns {Promise<View>} */
  async function view(node) {
    try {
      /** @type {View & {id: string}} */
      const answer = await send("GET", `page/view/${node ?? "all"}`);
      if (answer.id !== shape.id) return startAgain();
      kept.overview = answer.overview;
      // A program may run its network on.
      if (answer.overview.figures.time > (kept.whole?.overview.figures.time ?? Infinity)) delete kept.whole;
      return answer;
    } catch (error) {
      if (error instanceof Refusal && error.status === 401) return startAgain();
      if (kept.whole) return viewOf(kept.whole, node);
      if (kept.overview) return { overview: kept.overview, own: null, settings: null, isLost: true };
      throw error;
    }
  }

  void awaitEndings();
  return { title: "", shape, view, send };
}

/** @param {string} text @returns {Source} */
function fileSource(text) {
  /** @type {Whole} */
  const whole = JSON.parse(text);
  return { title: whole.title, shape: whole.shape, view: async (node) => viewOf(whole, node) };
}
