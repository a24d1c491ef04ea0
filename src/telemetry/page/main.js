
// Ties the parts together, and keeps them up to date.

const POLL_MILLISECONDS = 500;
const SPEEDS = [0.01, 0.1, 0.5, 1, 2, 10, 100];
/** The tag of both directions of a proxy's or a shell's link. */
const LINK = "link";

/** @param {string} id @param {string} text @param {string} tone */
function showPill(id, text, tone) {
  const pill = byId(id, HTMLElement);
  setText(pill, text);
  [pill.className, pill.hidden] = [`pill ${tone}`, !text];
}

/** @param {string} text */
function showNotice(text) {
  setText(byId("notice", HTMLElement), text);
  byId("notice", HTMLElement).hidden = !text;
}

/** @param {unknown} error */
const causeOf = (error) => (error instanceof Refusal ? error.message : "The run does not answer.");

/** Why a run has ended early, if it has. @param {Figures} figures */
function causeOfEnd({ run, stopped_by: stop }) {
  if (run.error) return `The run failed: ${run.error}`;
  return stop && [`The rule “${stop.rule}” ended the run.`, ...(stop.facts ?? []).map((fact) => `${fact.constraint} failed ${describeFact(fact)}.`)].join("\n");
}

class Page {
  /** @param {Source} source */
  constructor(source) {
    const { shape } = source;
    this.source = source;
    /** @type {Choice} */
    this.chosen = null;
    /** Whether the run takes commands. */
    this.isRunning = false;
    /** Why the last press of a button was refused. */
    this.refusal = "";
    /** What the form was filled for. Any new action may have changed the settings. */
    this.filledFor = "";
    this.graph = new Graph(shape, (node) => this.choose(node));
    this.showCharts = makeCharts();
    this.showItemCharts = makeItemCharts();
    setText(byId("map-note", HTMLElement), shape.omitted ? `The first ${asCount(shape.nodes.length)} nodes; ${asCount(shape.omitted)} more are not drawn` : "");
    listenToSearch(shape, Boolean(source.send), (choice) => this.choose(choice));

    const speed = byId("speed", HTMLSelectElement);
    speed.append(...SPEEDS.map((times) => new Option(`${times}×`, String(times))), ...(shape.live ? [] : [new Option("max", "max")]));
    speed.onchange = () => this.control("PUT", "speed", { speed: speed.value });
    byId("pause", HTMLButtonElement).onclick = () => this.control("POST", byId("pause", HTMLElement).textContent?.toLowerCase() ?? "");
    byId("step", HTMLButtonElement).onclick = () => this.control("POST", "step");
  }

  /** @param {string} method @param {string} route @param {object} [body] */
  async control(method, route, body) {
    this.refusal = (await this.source.send?.(method, route, body).then(() => "", causeOf)) ?? "";
  }

  /** @param {Choice} choice */
  async choose(choice) {
    [this.chosen, this.filledFor] = [choice, ""];
    this.graph.mark(typeof choice === "number" ? choice : null);
    setText(byId("chosen", HTMLElement), typeof choice === "number" ? this.source.shape.nodes[choice][0] : (choice ?? "The whole network"));
    byId("whole", HTMLElement).hidden = choice === null;
    setText(byId("settings-note", HTMLElement), "");
    showCounts("", null);
    showSettings(null, "", null);
    await Promise.allSettled([this.refresh()]);
  }

  /** The node or tag that the form is for, and its kind. With nothing chosen it is a live link, if there is one. */
  formSubject() {
    const [{ nodes, tags, live }, { chosen }] = [this.source.shape, this];
    return typeof chosen === "number" ? nodes[chosen] : tags.find(([tag]) => tag === (chosen ?? (live ? LINK : null)));
  }

  async loadSettings() {
    const subject = this.formSubject();
    if (!subject) return;
    const [name, kind] = subject;
    const answer = /** @type {Settings} */ (await this.source.send?.("GET", `nodes/${encodeURIComponent(name)}`));
    if (subject !== this.formSubject() || !this.isRunning) return;
    const isTag = typeof this.chosen !== "number";
    showSettings(isTag ? sharedSettings(answer) : answer, kind, (changes) => this.change(name, changes), isTag ? `Every node of “${name}”` : "");
  }

  /** @param {string} name @param {object} changes */
  async change(name, changes) {
    const note = byId("settings-note", HTMLElement);
    try {
      await this.source.send?.("PATCH", `page/nodes/${encodeURIComponent(name)}`, changes);
      await this.loadSettings();
      [note.textContent, note.className] = ["Applied.", "good"];
    } catch (error) {
      [note.textContent, note.className] = [causeOf(error), "bad"];
    }
  }

  async refresh() {
    const [{ shape }, { chosen }] = [this.source, this];
    const node = typeof chosen === "number" ? chosen : null;
    const { overview, own, settings, isLost = false } = await this.source.view(node);
    if (chosen !== this.chosen) return;
    const [{ figures, bottlenecks: [worst] }, [name, kind]] = [overview, node === null ? ["", ""] : shape.nodes[node]];
    this.showState(figures, isLost);
    this.graph.update(overview);
    this.showCharts(overview, node === null ? null : { name, detail: own }, worst === undefined ? null : { name: shape.nodes[worst][0], detail: overview.worst });
    this.showItemCharts(figures);
    showTables(figures);
    showCounts(kind, own?.counts ?? null);
    showBusiest(shape, chosen === null ? overview.loads : [], (node) => this.choose(node));

    const occasion = JSON.stringify([this.isRunning, settings, figures.steering.at(-1)]);
    if (occasion === this.filledFor || (this.isRunning && isBeingEdited())) return;
    this.filledFor = occasion;
    if (!this.isRunning) return showSettings(settings, kind, null);
    await this.loadSettings().catch(() => (this.filledFor = ""));
  }

  /** @param {Figures} figures @param {boolean} isLost */
  showState(figures, isLost) {
    const { paused, speed, run } = figures;
    const hasEnded = figures.ended || !this.source.send;
    this.isRunning = !hasEnded && !isLost;
    byId("controls", HTMLElement).hidden = !this.isRunning;
    if (run.error) showPill("state", "The run has failed", "bad");
    else if (hasEnded) showPill("state", "The run has ended", "quiet");
    else if (isLost) showPill("state", "No answer", "bad");
    else showPill("state", paused ? "Paused" : "Running", paused ? "warn" : "good");
    const kept = run.kept_time ? (this.isRunning ? "Keeping time" : "Kept time") : "Did not keep time";
    showPill("pace", run.paced ? kept : "", run.kept_time ? "good" : "bad");
    const lost = isLost && !hasEnded && "The run does not answer. These are the last figures that it sent, and not its final ones.";
    showNotice(causeOfEnd(figures) || lost || (this.isRunning ? this.refusal : ""));
    setText(byId("pause", HTMLElement), paused ? "Resume" : "Pause");
    const [menu, value] = [byId("speed", HTMLSelectElement), String(speed ?? "max")];
    if (![...menu.options].some((option) => option.value === value)) menu.append(new Option(`${value}×`, value));
    if (document.activeElement !== menu) menu.value = value;
  }

  /** One request at a time, so a slow browser only asks less often. */
  async follow() {
    for (;;) {
      if (!document.hidden) await this.refresh().catch((error) => {
        showPill("state", "No answer", "bad");
        reportError(error);
      });
      await pause(POLL_MILLISECONDS);
    }
  }
}

async function start() {
  const [data, login] = [document.getElementById("data")?.textContent, byId("login", HTMLFormElement)];
  login.onsubmit = (event) => {
    event.preventDefault();
    sessionStorage.setItem("token", byId("token", HTMLInputElement).value.trim());
    void start();
  };
  const source = data ? fileSource(data) : await serverSource().catch((error) => {
    login.hidden = !(error instanceof Refusal && error.status === 401);
    showNotice(login.hidden || sessionStorage.getItem("token") ? causeOf(error) : "");
    if (login.hidden) setTimeout(start, 2000);
  });
  document.querySelectorAll("#map, #inspector, #cards").forEach((part) => part.toggleAttribute("hidden", !source));
  if (!source) return;
  setText(byId("title", HTMLElement), source.title);
  document.title = source.title ? `${source.title} – wirepace` : "wirepace";
  login.hidden = true;
  const page = new Page(source);
  await (source.send ? page.follow() : page.refresh());
}

void start();
