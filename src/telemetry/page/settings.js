
// The chosen node's settings, as a form.

/** Offered even while they are not set. @type {Record<string, string[]>} */
const USUAL_KEYS = { channel: ["delay", "loss"], restrict: ["queue.packets"], interface: ["jitter", "loss", "buffer.packets"] };

/** As it is typed after `wirepace ctl set`. @param {Settings[string]} value @returns {string} */
function asTyped(value) {
  if (typeof value === "string") return /^[\w./%+µ -]+$/.test(value) ? value : JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(asTyped).join(", ")}]`;
  return `{${Object.entries(value).map(([key, inner]) => `${asTyped(key)}: ${asTyped(inner)}`).join(", ")}}`;
}

/** Each part under its dotted key, which is how a command sets it.
 * @param {Settings} settings @returns {[string, string][]} */
function flatten(settings, prefix = "") {
  return Object.entries(settings).flatMap(([key, value]) => {
    if (typeof value === "string") return [[prefix + key, value]];
    return Array.isArray(value) ? [[prefix + key, asTyped(value)]] : flatten(value, `${prefix}${key}.`);
  });
}

/** In place of a value that a tag's nodes do not share. */
const DIFFERS = "";

/** @param {Settings} byNode @returns {Settings} */
function sharedSettings(byNode) {
  const all = Object.values(byNode).map((own) => new Map(flatten(/** @type {Settings} */ (own))));
  const keys = new Set(all.flatMap((own) => [...own.keys()]));
  return Object.fromEntries([...keys].map((key) => [key, all.every((own) => own.get(key) === all[0].get(key)) ? (all[0].get(key) ?? DIFFERS) : DIFFERS]));
}

/**
 * @param {Settings | null} settings
 * @param {string} kind
 * @param {((changes: object) => void) | null} apply Null if nothing can be changed.
 * @param {string} heading
 */
function showSettings(settings, kind, apply, heading = "") {
  const form = byId("settings", HTMLFormElement);
  const focused = form.contains(document.activeElement) ? document.activeElement?.id : undefined;
  if (!settings) return form.replaceChildren();
  const [isUp, rows] = [settings.up === "true", flatten(settings).filter(([key]) => !apply || key !== "up")];
  const isSet = (/** @type {string} */ key) => rows.some(([other]) => other === key || other.startsWith(`${key}.`));
  if (apply && Object.hasOwn(USUAL_KEYS, kind)) USUAL_KEYS[kind].filter((key) => !isSet(key)).forEach((key) => rows.push([key, ""]));
  const inputs = rows.map(([key, value]) => element("input", { id: `set-${key}`, name: key, defaultValue: value, placeholder: settings[key] === DIFFERS ? "differs" : "not set", readOnly: !apply, spellcheck: false }));
  form.replaceChildren(...inputs.flatMap((input) => [element("label", { htmlFor: input.id }, input.name), input]));
  if (heading) form.prepend(element("h3", {}, heading));
  form.onsubmit = (event) => event.preventDefault();
  if (!apply) return;

  const otherKey = element("input", { id: "other-key", placeholder: "another key", ariaLabel: "Another key", spellcheck: false });
  const otherValue = element("input", { id: "other-value", placeholder: "its value", ariaLabel: "Its value", spellcheck: false });
  const toggle = element("button", { id: "toggle", type: "button", onclick: () => apply({ up: !isUp }) }, isUp ? "Take down" : "Bring up");
  form.append(otherKey, otherValue, toggle, element("button", { id: "apply" }, "Apply"));
  form.onsubmit = (event) => {
    event.preventDefault();
    const changed = inputs.filter((input) => input.value !== input.defaultValue).map((input) => [input.name, input.value]);
    const [key, ...rest] = otherKey.value.split("=");
    if (key.trim()) changed.push([key.trim(), otherValue.value || rest.join("=")]);
    if (changed.length) apply(Object.fromEntries(changed.map(([key, text]) => [key, text.trim() || "none"])));
  };
  if (focused) document.getElementById(focused)?.focus();
}

/** Whether the form has an edit that is not yet applied. */
const isBeingEdited = () => [...byId("settings", HTMLFormElement).querySelectorAll("input")].some((input) => input.value !== input.defaultValue);
