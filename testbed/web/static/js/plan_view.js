// Which part of the floor is shown, and the way between metres and pixels.

const PAD = 40;

export class PlanView {
  zoom = 1;
  shift = [0, 0];
  bounds = null; // [west, east, south, north]

  reset() {
    Object.assign(this, { zoom: 1, shift: [0, 0], bounds: null });
  }

  // The bounds only grow, so that the floor holds still under a radio that moves.
  include(points) {
    for (const [x, y] of points) {
      const [west, east, south, north] = this.bounds ?? [x, x, y, y];
      this.bounds = [Math.min(west, x), Math.max(east, x), Math.min(south, y), Math.max(north, y)];
    }
  }

  fit(width, height) {
    const [west, east, south, north] = this.bounds;
    const fitted = Math.min((width - 2 * PAD) / Math.max(east - west, 1), (height - 2 * PAD) / Math.max(north - south, 1));
    this.scale = Math.max(fitted, 1e-9) * this.zoom;
    this.center = [(west + east) / 2 + this.shift[0], (south + north) / 2 + this.shift[1]];
    this.size = [width, height];
  }

  get key() {
    return [this.scale, this.center, this.size].join();
  }

  toPixels([x, y]) {
    const { size, center, scale } = this;
    return [size[0] / 2 + (x - center[0]) * scale, size[1] / 2 - (y - center[1]) * scale];
  }

  toMetres([left, top]) {
    const { size, center, scale } = this;
    return [center[0] + (left - size[0] / 2) / scale, center[1] - (top - size[1] / 2) / scale];
  }

  // The shortest round length that covers this many pixels.
  roundMetres(pixels) {
    const least = pixels / this.scale;
    const decade = 10 ** Math.floor(Math.log10(least));
    return [1, 2, 5, 10].find((factor) => factor * decade >= least) * decade;
  }
}
