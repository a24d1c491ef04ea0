
// The chosen node's settings, as a form.

/** Offered even while they are not set. @type {Record<string, string[]>} */
const USUAL_KEYS = { channel: ["delay", "loss"], restrict: ["queue.packets"], interface: ["jitter", "loss", "buffer.packets"] };

/** Each part under its dotted key, which is how a command sets it.
 * @param {Settings} settings @returns {[string, string][]} */
function flatten(settings, prefix = "") {
  return Object.entries(settings).flatMap(([key, value]) => {
    if (typeof value === "string") return [[prefix + key, value]];
    return Array.isArray(value) ? [[prefix + key, JSON.stringify(value)]] : flatten(value, `${prefix}${key}.`);
  });
}

/** @param {string} text @returns {unknown} */
function readValue(text) {
  try {
    return /^[[{]/.test(text) ? JSON.parse(text) : text || "none";
  } catch {
    return text;
  }
}

/**
 * @param {Settings | null} settings
 * @param {string} kind
 * @param {((changes: object) => void) | null} apply Null if nothing can be changed.
 */
function showSettings(settings, kind, apply) {
  const form = byId("settings", HTMLFormElement);
  const focused = form.contains(document.activeElement) ? document.activeElement?.id : undefined;
  if (!settings) return form.replaceChildren();
  const [isUp, rows] = [settings.up === "true", flatten(settings).filter(([key]) => !apply || key !== "up")];
  const isSet = (/** @type {string} */ key) => rows.some(([other]) => other === key || other.startsWith(`${key}.`));
  if (apply && Object.hasOwn(USUAL_KEYS, kind)) USUAL_KEYS[kind].filter((key) => !isSet(key)).forEach((key) => rows.push([key, ""]));
  const inputs = rows.map(([key, value]) => element("input", { id: `set-${key}`, name: key, defaultValue: value, placeholder: "not set", readOnly: !apply, spellcheck: false }));
  form.replaceChildren(...inputs.flatMap((input) => [element("label", { htmlFor: input.id }, input.name), input]));
  form.onsubmit = (event) => event.preventDefault();
  if (!apply) return;

  const otherKey = element("input", { id: "other-key", placeholder: "another key", ariaLabel: "Another key", spellcheck: false });
  const otherValue = element("input", { id: "other-value", placeholder: "its value", ariaLabel: "Its value", spellcheck: false });
  const toggle = element("button", { id: "toggle", type: "button", onclick: () => apply({ up: !isUp }) }, isUp ? "Take down" : "Bring up");
  form.append(otherKey, otherValue, toggle, element("button", { id: "apply" }, "Apply"));
  form.onsubmit = (event) => {
    event.preventDefault();
    const changed = inputs.filter((input) => input.value !== input.defaultValue).map((input) => [input.name, input.value]);
    if (otherKey.value.trim()) changed.push([otherKey.value.trim(), otherValue.value]);
    if (changed.length) apply(Object.fromEntries(changed.map(([key, text]) => [key, readValue(text.trim())])));
  };
  if (focused) document.getElementById(focused)?.focus();
}

/** Whether the form has an edit that is not yet applied. */
const isBeingEdited = () => [...byId("settings", HTMLFormElement).querySelectorAll("input")].some((input) => input.value !== input.defaultValue);
