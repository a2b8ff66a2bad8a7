// A setting's input, made from its JSON schema. Each gives its element and `update(values)`.

import { attempt, change } from "./actions.js";
import { el, setAttributes, setText } from "./dom.js";
import { sentence } from "./format.js";

const UNITS = { db: "dB", dbm: "dBm", s: "s", m: "m", m2: "m²", hz: "Hz" };
const UNITLESS = ["nakagami_m"];

function labelOf(name) {
  const words = name.split("_");
  const unit = words.length > 1 && !UNITLESS.includes(name) && UNITS[words.at(-1)];
  const text = (unit ? words.slice(0, -1) : words).join(" ").replace(/\b(sinr|sir|su)\b/g, (w) => w.toUpperCase());
  return el("span", {}, sentence(text), unit && " ", unit && el("small", {}, unit));
}

const BOUNDS = {
  minimum: ["at least", (value, bound) => value >= bound],
  exclusiveMinimum: ["over", (value, bound) => value > bound],
  maximum: ["at most", (value, bound) => value <= bound],
  exclusiveMaximum: ["under", (value, bound) => value < bound],
};

function number(text, schema = {}) {
  const value = Number(text.replace("−", "-").replace(",", "."));
  if (!text.trim() || !Number.isFinite(value)) throw new Error(`“${text}” is not a number.`);
  if (schema.type === "integer" && !Number.isInteger(value)) throw new Error("It must be a whole number.");
  for (const [name, [words, holds]] of Object.entries(BOUNDS)) {
    if (name in schema && !holds(value, schema[name])) throw new Error(`It must be ${words} ${schema[name]}.`);
  }
  return value;
}

// How each type is shown as text, and which keys its text sets.
const TYPED = {
  number: { show: String, read: (key, text, schema) => ({ [key]: number(text, schema) }) },
  string: { show: String, read: (key, text) => ({ [key]: text }) },
  array: {
    hint: "1; 2; 3",
    show: (values) => values.join("; "),
    read: (key, text) => ({ [key]: text.split(/[;,]\s+|[;\s]+/).filter(Boolean).map((item) => number(item)) }),
  },
  object: {
    hint: "name = 1; …",
    show: (table) => Object.entries(table).map((pair) => pair.join(" = ")).join("; "),
    read: (key, text) => Object.fromEntries([[key, null], ...text.split(";").filter((p) => p.trim()).map((pair) => {
      const [name, value = ""] = pair.split("=");
      return [`${key}.${JSON.stringify(name.trim())}`, number(value)];
    })]),
  },
};

function inputFor(key, schema) {
  const own = schema.anyOf?.find((each) => each.type !== "null") ?? schema;
  if (own.type === "boolean") {
    const input = el("input", { type: "checkbox" });
    return { input, show: (value) => (input.checked = value), read: () => ({ [key]: input.checked }) };
  }
  if (own.enum) {
    const input = el("select", {}, own.enum.map((value) => el("option", { value }, String(value))));
    // The arrows open the list, or each choice that they passed over would be put in force.
    input.onkeydown = (event) => {
      if (!event.key.startsWith("Arrow") || !input.showPicker) return;
      event.preventDefault();
      input.showPicker();
    };
    const read = () => ({ [key]: own.enum[input.selectedIndex] });
    return { input, show: (value) => (input.value = value), read };
  }
  const typed = TYPED[own.type] ?? TYPED.number;
  const input = el("input", { placeholder: typed.hint ?? "not set", autocomplete: "off", spellcheck: "false" });
  const read = () => (input.value.trim() ? typed.read(key, input.value.trim(), own) : { [key]: null });
  return { input, show: (value) => (input.value = value == null ? "" : typed.show(value)), read };
}

export function field(table, name, schema) {
  const key = `${table}.${name}`;
  const { input, show, read } = inputFor(key, schema);
  const problem = el("p", { class: "problem", role: "alert" });
  const label = el("label", { class: "field", title: schema.description }, labelOf(name), input);
  let inForce;
  let typing = false;
  input.name = key;
  input.oninput = () => (typing = true);
  input.onblur = () => {
    typing = false;
    setAttributes(input, { "aria-invalid": null });
  };
  input.onchange = async () => {
    setText(problem, "");
    try {
      inForce = (await change(read())).values[key];
    } catch (error) {
      setText(problem, error.message);
    }
    setAttributes(input, { "aria-invalid": problem.textContent ? "true" : null });
    typing = false;
    show(inForce); // the input never shows a value that is not in force
  };
  function update(values) {
    inForce = values[key];
    if (!typing) show(inForce);
  }
  return { element: el("div", {}, label, problem), update };
}

export function form(table, schemas, names = Object.keys(schemas)) {
  const fields = names.filter((name) => name in schemas).map((name) => field(table, name, schemas[name]));
  return {
    element: el("div", { class: "group" }, fields.map((each) => each.element)),
    update: (values) => fields.forEach((each) => each.update(values)),
  };
}

// On, off, or by the lab's timetable, for a radar or a link.
export function timetableSwitch(item, [on, off]) {
  const [enabled, spans] = [`${item.key}.enabled`, `${item.key}.on_s`];
  const ways = { [on]: { [enabled]: true, [spans]: null }, [off]: { [enabled]: false } };
  if (item.on_s?.length) ways.Timed = { [enabled]: true, [spans]: item.on_s };
  const timetable = item.on_s?.map(([from, to]) => `${from} to ${to} s`).join(", ");
  const buttons = Object.entries(ways).map(([label, set]) =>
    el("button", { title: label === "Timed" && timetable, onclick: () => attempt(change(set)) }, label));
  function update(values) {
    const way = !values[enabled] || values[spans]?.length === 0 ? off : values[spans] ? "Timed" : on;
    for (const button of buttons) setAttributes(button, { "aria-pressed": button.textContent === way });
  }
  return { element: el("div", { class: "segments", role: "group", "aria-label": item.name }, buttons), update };
}
