// The style sheet's colours, for what is drawn on a canvas.

export const MOST_COLORED = 8;

const VIRIDIS = [
  [68, 1, 84], [72, 40, 120], [62, 74, 137], [49, 104, 142], [38, 130, 142],
  [31, 158, 137], [53, 183, 121], [109, 205, 89], [180, 222, 44], [253, 231, 37],
];

const known = new Map();
export const scheme = matchMedia("(prefers-color-scheme: dark)");
scheme.addEventListener("change", () => location.reload());

export function color(name) {
  if (!known.has(name)) {
    known.set(name, getComputedStyle(document.body).getPropertyValue(`--${name}`).trim());
  }
  return known.get(name);
}

export const seriesColor = (index) => color("series").split(",")[index % MOST_COLORED].trim();

// Too many links to tell apart by colour all share the first.
export const linkColor = (layout, index) =>
  seriesColor(layout.links.length > MOST_COLORED ? 0 : index);

// [red, green, blue] for a share from 0 to 1. It rises in lightness, so it reads without hue.
export function heat(share) {
  const at = Math.min(Math.max(share, 0), 1) * (VIRIDIS.length - 1);
  const low = Math.min(Math.floor(at), VIRIDIS.length - 2);
  return VIRIDIS[low].map((from, k) => Math.round(from + (VIRIDIS[low + 1][k] - from) * (at - low)));
}

export const font = (size) => `${size}px ${getComputedStyle(document.body).fontFamily}`;
