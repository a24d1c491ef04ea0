
// Finding a node or a tag by its name.

/** @param {Shape} shape @param {boolean} hasTags @param {(choice: Choice) => void} choose */
function listenToSearch({ nodes, tags }, hasTags, choose) {
  const [form, input] = [byId("search", HTMLFormElement), byId("chooser", HTMLInputElement)];
  /** @type {[name: string, kind: string, choice: Choice][]} */
  const known = nodes.map(([name, kind], node) => [name, kind, node]);
  if (hasTags) tags.forEach(([tag, , count]) => known.push([tag, `tag of ${asCount(count)}`, tag]));
  byId("names", HTMLDataListElement).replaceChildren(...known.map(([name, kind]) => new Option(kind, name)));
  const find = () => {
    const [typed, lower] = [input.value, input.value.trim().toLowerCase()];
    const near = known.filter(([name]) => name.toLowerCase().includes(lower)).sort(([a], [b]) => a.length - b.length);
    const found = known.find(([name]) => name === typed) ?? near[0];
    input.setCustomValidity(found ? "" : `No name has “${typed}” in it.`);
    if (!input.reportValidity() || !lower) return;
    input.value = "";
    choose(found[2]);
  };
  form.onsubmit = (event) => {
    event.preventDefault();
    find();
  };
  input.oninput = (event) => {
    input.setCustomValidity("");
    const isFromList = !(event instanceof InputEvent) || event.inputType === "insertReplacementText";
    if (isFromList) find();
  };
  byId("whole", HTMLButtonElement).onclick = () => choose(null);
}
