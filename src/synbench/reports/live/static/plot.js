// Draws one chart with BokehJS, and changes its data in place so that a zoom lasts.

const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"];
const EARLIER = "#9aa3ad";
const PREFIXES = ["a", "f", "p", "n", "µ", "m", "", "k", "M", "G", "T"];
const MOST_MARKERS = 400;

function quantity(value, unit, digits = 4) {
  const rounded = Number(value.toPrecision(digits));
  const power = Math.floor(Math.log10(Math.abs(rounded)) / 3 + 1e-12);
  if (!/^(V|A|s|Hz|F|C|W|S|Ω|ohm)$/.test(unit) || PREFIXES[power + 6] === undefined) {
    const plain = rounded && Math.abs(power) > 1 ? rounded.toExponential() : rounded;
    return `${plain} ${unit}`.trim();
  }
  return `${Number((rounded / 1000 ** power).toPrecision(digits))} ${PREFIXES[power + 6]}${unit}`;
}

// Bokeh reads text between dollar signs or backslashed brackets as TeX.
const plain = (text) => text.replace(/[$\\]/g, "$&\u200b");
const shade = (share) => Bokeh.Palettes.Viridis256[Math.round(255 * share)];
const css = (colour) => `#${(colour >>> 8).toString(16).padStart(6, "0")}`;

export class Plot {
  // `onZoom` gets the span of x that is in view.
  constructor(place, onZoom) {
    Object.assign(this, { place, onZoom, shape: null, view: null });
  }

  // Gives the legend, as pairs of text and colour. `context` tells one step from another.
  draw(chart, log, context) {
    const shape = JSON.stringify([context, chart.choice, !chart.map, log]);
    this.chart = chart;
    if (shape !== this.shape) this.build(chart, log);
    this.shape = shape;
    return chart.map ? this.drawMap(chart) : this.drawCurves(chart, log);
  }

  build(chart, log) {
    const { ColumnDataSource, DataRange1d, HoverTool, Plotting } = Bokeh;
    const range = () => new DataRange1d({ range_padding: chart.map ? 0 : 0.08 });
    const figure = Plotting.figure({
      sizing_mode: "stretch_both",
      tools: "pan,box_zoom,wheel_zoom,save",
      active_drag: matchMedia("(pointer: coarse)").matches ? null : "box_zoom",
      toolbar_location: "above",
      x_range: range(),
      y_range: range(),
      x_axis_type: log.x ? "log" : "linear",
      y_axis_type: log.y ? "log" : "linear",
      outline_line_color: null,
      min_border_right: 24,
    });
    figure.toolbar.logo = null;
    for (const key of ["x", "y"]) this.dressAxis(figure[`${key}axes`][0], key, log[key]);
    const field = (name) => ({ field: name });
    const source = (...names) =>
      new ColumnDataSource({ data: Object.fromEntries(names.map((name) => [name, []])) });
    const colour = field("colour");
    this.lines = source("xs", "ys", "colour");
    this.bars = source("x", "low", "high", "colour");
    this.points = source("x", "y", "colour", "size", "text");
    const [x, y] = [field("x"), field("y")];
    let hovered;
    if (chart.map) {
      hovered = figure.rect(x, y, 1, 1, { source: this.points, color: colour, line_width: 0.5 });
    } else {
      const bars = { source: this.bars, color: colour, alpha: 0.45, line_width: 1.5 };
      const intervals = figure.segment(x, field("low"), x, field("high"), bars);
      const lines = { source: this.lines, color: colour, line_width: 1.8 };
      figure.multi_line(field("xs"), field("ys"), lines);
      hovered = figure.scatter(x, y, { source: this.points, color: colour, size: field("size") });
      // On a log axis, an interval may reach down without end.
      figure.y_range.renderers = log.y ? [hovered] : [hovered, intervals];
    }
    figure.add_tools(new HoverTool({ renderers: [hovered], tooltips: "@text", visible: false }));
    figure.on_event("rangesupdate", ({ x0, x1 }) => chart.map || this.onZoom([x0, x1]));
    const earlier = this.view;
    this.view = (async () => {
      (await earlier)?.remove();
      return Plotting.show(figure, this.place);
    })();
  }

  dressAxis(axis, key, isLog) {
    const name = this.chart.choice[key];
    const words = () => (this.chart.map ?? this.chart.words)[key] ?? [];
    axis.axis_label = plain(name === "#" ? "point" : name);
    axis.axis_label_text_font_style = "normal";
    axis.major_label_text_font_size = "12px";
    axis.ticker.desired_num_ticks = key === "x" && this.place.clientWidth < 500 ? 3 : 6;
    axis.major_label_policy = new Bokeh.NoOverlap({ min_distance: 8 });
    if (words().length && !isLog) {
      axis.ticker.min_interval = 1;
      axis.minor_tick_line_color = null;
    }
    axis.formatter = new Bokeh.BasicTickFormatter();
    axis.formatter.doFormat = (ticks) =>
      ticks.map((tick) =>
        words().length ? (words()[tick] ?? "") : quantity(tick, this.chart.units[name], 9),
      );
  }

  said(key, value) {
    const { choice, units, words } = this.chart;
    return words[key]?.[value] ?? quantity(value, units[choice[key]], 5);
  }

  drawCurves(chart, log) {
    const lines = { xs: [], ys: [], colour: [] };
    const bars = { x: [], low: [], high: [], colour: [] };
    const points = { x: [], y: [], colour: [], size: [], text: [] };
    const add = (data, row) => Object.keys(row).forEach((key) => data[key].push(row[key]));
    const count = chart.curves.length;
    const colourOf = (n) => (count > COLOURS.length ? css(shade((0.92 * n) / count)) : COLOURS[n]);
    const curves = [
      ...(chart.under ?? []).map((curve) => ({ ...curve, colour: EARLIER })),
      ...chart.curves.map((curve, n) => ({ ...curve, colour: colourOf(n) })),
    ];
    const isFew = chart.curves.reduce((sum, curve) => sum + curve.x.length, 0) <= MOST_MARKERS;
    this.hidden = 0;
    for (const { name, x, y, low, high, joined, colour } of curves) {
      const rows = [...x.keys()].filter((i) => !(log.x && x[i] <= 0) && !(log.y && y[i] <= 0));
      this.hidden += x.length - rows.length;
      if (joined) add(lines, { xs: rows.map((i) => x[i]), ys: rows.map((i) => y[i]), colour });
      for (const i of rows) {
        const text = `${name && `${name}: `}${this.said("y", y[i])} at ${this.said("x", x[i])}`;
        add(points, { x: x[i], y: y[i], colour, size: isFew ? 6 : joined ? 1 : 3, text });
        if (isFew && low[i] !== null && high[i] > low[i]) {
          const least = log.y && low[i] <= 0 ? y[i] / 1e6 : low[i];
          add(bars, { x: x[i], low: least, high: high[i], colour });
        }
      }
    }
    [this.lines.data, this.bars.data, this.points.data] = [lines, bars, points];
    const named = curves.filter((curve) => curve.name && curve.colour !== EARLIER);
    return [
      ...(named.length ? [[`${chart.choice.colour}:`]] : []),
      ...named.map((curve) => [curve.name, curve.colour]),
      ...(chart.under ? [["the other run", EARLIER]] : []),
    ];
  }

  drawMap({ map, log, words, choice }) {
    const values = map.cells.flat().filter((value) => value !== null);
    const [least, most] = [Math.min(...values), Math.max(...values)];
    const scaled = log ? Math.log : Number;
    const share = (value) => (scaled(value) - scaled(least)) / (scaled(most) - scaled(least)) || 0;
    const cells = { x: [], y: [], colour: [], size: [], text: [] };
    map.cells.forEach((row, y) =>
      row.forEach((value, x) => {
        const said = value === null ? "nothing" : this.said("colour", value);
        const colour = value === null ? "#eef1f4" : css(shade(share(value)));
        const cell = { x, y, colour, size: 0, text: `${said} at ${map.x[x]}, ${map.y[y]}` };
        for (const key in cell) cells[key].push(cell[key]);
      }),
    );
    this.points.data = cells;
    this.hidden = 0;
    const name = [`${choice.colour}${log ? " (log)" : ""}:`];
    if (words.colour.length || !values.length) {
      const shown = [...new Set(values)].slice(0, 12);
      return [name, ...shown.map((value) => [this.said("colour", value), css(shade(share(value)))])];
    }
    const scale = `linear-gradient(to right, ${[0, 0.25, 0.5, 0.75, 1].map(shade).map(css)})`;
    return [name, [this.said("colour", least)], ["", scale], [this.said("colour", most)]];
  }
}
