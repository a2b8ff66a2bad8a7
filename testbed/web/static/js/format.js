// Numbers as text.

export const NOTHING = "–";

export function fixed(value, decimals = 1, unit = "") {
  if (value == null) return NOTHING;
  const text = Math.abs(value).toFixed(decimals);
  return (value < 0 && Number(text) ? "−" : "") + text + (unit && ` ${unit}`);
}

export const signed = (value, decimals, unit) =>
  (value > 0 ? "+" : "") + fixed(value, decimals, unit);

export const plain = (value) => String(Number(value.toPrecision(8))).replace("-", "−");

export function span(seconds) {
  if (seconds < 120) return fixed(seconds, 1, "s");
  const two = (value) => String(Math.floor(value) % 60).padStart(2, "0");
  return `${Math.floor(seconds / 3600)}:${two(seconds / 60)}:${two(seconds)}`;
}

export const frequency = (hz) => (hz >= 1e9 ? `${plain(hz / 1e9)} GHz` : `${plain(hz / 1e6)} MHz`);

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
