// Draws each figure's description (skysounder/figures/description.py) with plotly.js, a plot for each panel.
// Titles, legends and readouts are our own elements: they wrap on a phone, and take users' text as text.
"use strict";
function explore({ charts, columns }) {
  for (const mark of charts.flatMap((chart) => chart.panels).flatMap((panel) => panel.marks)) {
    for (const name of ["x", "y", "time_s"]) if (typeof mark[name] === "number") mark[name] = columns[mark[name]];
  }
  const DASHES = { "-": "", "--": "7px,4px", "-.": "9px,3px,2px,3px", ":": "2px,3px", "-..": "9px,2px,2px,2px,2px,2px" };
  const SYMBOLS = {
    o: ["circle", "●", "○"], ".": ["circle", "•", "•"], s: ["square", "■", "□"], D: ["diamond", "◆", "◇"],
    "^": ["triangle-up", "▲", "△"], v: ["triangle-down", "▼", "▽"], P: ["cross", "✚", "✚"], X: ["x", "✖", "✖"],
    "*": ["star", "★", "☆"], "+": ["cross-thin", "+", "+"], x: ["x-thin", "×", "×"], 2: ["y-up", "⅄", "⅄"],
    _: ["line-ew", "—", "—"], "|": ["line-ns", "|", "|"], arrow: [null, "↑", "↑"],
  };
  const PX_PER_PT = 1.45, PX_PER_INCH = 100, AROUND_S = 10, SAME_PLACE_PX = 4, FINGER_PX = 12;
  const byTouch = matchMedia("(pointer: coarse)").matches;

  const add = (parent, tag, fields = {}) => parent.appendChild(Object.assign(document.createElement(tag), fields));
  // plotly reads tags and entities in its labels.
  const literal = (text) => String(text).replace(/[&<>]/g, (c) => `&#${c.charCodeAt(0)};`);
  const shown = (value) =>
    Array.isArray(value) ? value.join(", ") || "none"
    : typeof value === "number" && !Number.isInteger(value) ? String(+value.toPrecision(Math.abs(value) < 100 ? 4 : 7))
    : value === "" ? "none" : String(value);
  const rgba = (mark) => mark.color + Math.round(255 * mark.alpha).toString(16).padStart(2, "0");
  const stroke = (mark) => ({ color: rgba(mark), width: mark.linewidth * PX_PER_PT, dash: DASHES[mark.linestyle] || "solid" });

  function scale(panel, showscale) {
    const title = { text: literal(panel.colours.label), side: "right" };
    return { colorscale: panel.colours.stops, showscale, colorbar: { title, thickness: 12, outlinewidth: 0, xpad: 4 } };
  }

  function curve(mark, panel, hasBar) {
    const size = Math.max(mark.markersize * PX_PER_PT * (mark.marker === "." ? 0.6 : 1), 1.5);
    const symbol = SYMBOLS[mark.marker]?.[0], isArrow = mark.marker === "arrow", isFine = size < 5 && !mark.hollow;
    const parts = [mark.linestyle !== "none" && "lines", symbol && "markers", (isArrow || mark.texts.length) && "text"];
    const trace = {
      mode: parts.filter(Boolean).join("+") || "none",
      line: { ...stroke(mark), ...(mark.steps && { shape: "hv" }) },
      text: isArrow ? mark.x.map(() => "↑") : mark.texts.map(literal),
      textposition: mark.beside ? "top right" : "top center",
      textfont: isArrow ? { color: mark.color, size: 18 } : { size: 10 },
      marker: {
        symbol,
        size: mark.markevery > 1 ? mark.x.map((_, i) => (i % mark.markevery ? 0 : size)) : size,
        opacity: 1,
        color: mark.hollow ? "#00000000" : rgba(mark),
        line: { color: rgba(mark), width: mark.outlined ? 2.5 : isFine && /[.o]/.test(mark.marker) ? 0 : 1.1 },
      },
    };
    if (mark.shade) {
      Object.assign(trace.marker, scale(panel, hasBar), { color: mark.shade, cmin: panel.colours.low, cmax: panel.colours.high });
    }
    if (mark.low) {
      const reach = (ends) => ends.map((end, i) => (end === null ? null : Math.abs(end - mark.y[i])));
      trace.error_y = { array: reach(mark.high), arrayminus: reach(mark.low), color: mark.color, thickness: 1, width: 3 };
    }
    if (panel.polar) return [{ ...trace, type: "scatterpolar", theta: mark.x, r: mark.y }];
    return [{ ...trace, x: mark.x, y: mark.at_foot ? mark.x.map(() => 0.03) : mark.y, yaxis: mark.at_foot ? "y2" : "y" }];
  }

  function area(mark) {
    const x = [], y = [];
    let run = [];
    const close = () => {
      const corners = run.flatMap((i, n) => (mark.steps && n ? [[i, i - 1], [i, i]] : [[i, i]]));
      for (const [ends, way] of [[mark.high, corners], [mark.low, [...corners].reverse()]]) {
        for (const [at, of] of way) x.push(mark.x[at]), y.push(ends[of]);
      }
      if (run.length) x.push(null), y.push(null);
      run = [];
    };
    mark.x.forEach((_, i) => (mark.low[i] === null || mark.high[i] === null ? close() : run.push(i)));
    close();
    return [{ x, y, mode: "none", fill: "toself", fillcolor: rgba(mark), hoverinfo: "skip" }];
  }

  function bars(mark) {
    const marker = { color: mark.color, line: { color: "#000", width: 0.7 }, pattern: { shape: mark.hatched ? "/" : "", fgcolor: "#000", size: 5 } };
    const text = { text: mark.texts.map(literal), textposition: "outside", constraintext: "none", textfont: { size: 10 } };
    return [{ type: "bar", x: mark.x, y: mark.y, width: mark.width, orientation: mark.sideways ? "h" : "v", marker, ...text }];
  }

  function cells(mark, panel, hasBar) {
    const ends = { zmin: panel.colours.low, zmax: panel.colours.high };
    return [{ type: "heatmap", x: mark.x, y: mark.y, z: mark.shade, hoverongaps: false, ...ends, ...scale(panel, hasBar) }];
  }

  function guides(mark) {
    const [along, across] = mark.axis === "x" ? "xy" : "yx";
    return mark.low.map((low, i) => ({
      ...(mark.high ? { type: "rect", fillcolor: rgba(mark), line: { width: 0 } } : { type: "line", line: stroke(mark) }),
      layer: "below", [`${across}ref`]: "paper", [`${across}0`]: 0, [`${across}1`]: 1,
      [`${along}0`]: low, [`${along}1`]: mark.high ? mark.high[i] : low,
    }));
  }

  function axis(panel, name) {
    const [ticks, names, isLog] = ["ticks", "names", "log"].map((field) => panel[name + field]);
    const broken = (text) => text.match(/.{1,20}(?=\s|$)|\S{1,20}/gu)?.map(literal).join("<br>") ?? "";
    const [low, high] = panel.limits[name];
    return {
      title: { text: literal(panel[`${name}label`]), standoff: 6 },
      type: isLog ? "log" : "linear",
      range: isLog ? [low, high].map(Math.log10) : [low, high],
      ...(names.length ? { tickvals: ticks, ticktext: names.map(broken) } : {}),
      ...(isLog && { minorloglabels: "complete", nticks: 5 }),
      exponentformat: isLog ? "e" : "none",
      showticklabels: panel.marks.length > 0,
      automargin: true, zeroline: false, showline: true, linecolor: "#444", ticks: "outside", ticklen: 3, gridcolor: "#e8e8e8",
    };
  }

  function layout(panel) {
    const plain = { font: { family: "system-ui, sans-serif", size: 12, color: "#1b1f23" }, showlegend: false, hovermode: "closest" };
    if (panel.polar) {
      const angularaxis = { direction: "clockwise", rotation: 90, tickvals: [0, 90, 180, 270], ticktext: ["0° (nose)", "90°", "180°", "270°"] };
      const radialaxis = { range: panel.limits.y, angle: -70, tickangle: -70, nticks: 5, showline: false };
      return { ...plain, margin: { l: 40, r: 40, t: 24, b: 24 }, polar: { angularaxis, radialaxis }, dragmode: false };
    }
    const remark = { text: literal(panel.remark), xref: "paper", yref: "paper", x: 0.5, y: 0.5, showarrow: false };
    const picture = panel.marks.find((mark) => mark.kind === "cells");
    const fitted = picture && panel.whole ? { constrain: "domain" } : {};
    return {
      ...plain,
      margin: { l: 56, r: 10, t: 6, b: 42 },
      xaxis: { ...axis(panel, "x"), ...fitted, showgrid: !picture },
      yaxis: { ...axis(panel, "y"), ...fitted, showgrid: !picture, ...(panel.equal && { scaleanchor: "x" }) },
      yaxis2: { overlaying: "y", range: [0, 1], fixedrange: true, visible: false },
      plot_bgcolor: picture?.color ?? "#fff",
      barmode: "overlay",
      annotations: panel.remark ? [remark] : [],
      dragmode: byTouch ? false : "zoom", // a finger must still scroll the page
    };
  }

  function swatch(button, mark) {
    const draw = (parent, tag, attributes) => {
      const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
      for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
      return element;
    };
    const svg = draw(button, "svg", { width: 26, height: 12, "aria-hidden": true });
    if (mark.kind === "area" || mark.kind === "bars" || (mark.kind === "guide" && mark.high)) {
      draw(svg, "rect", { x: 3, width: 20, height: 12, fill: rgba(mark), stroke: mark.kind === "bars" ? "#000" : "none" });
      if (mark.hatched) draw(svg, "path", { d: "M3 12l8-12M9 12l8-12M15 12l8-12", stroke: "#000" });
      return;
    }
    if (mark.linestyle !== "none") {
      draw(svg, "path", { d: "M0 6h26", stroke: mark.color, "stroke-width": 2, "stroke-dasharray": DASHES[mark.linestyle] });
    }
    if (mark.marker) {
      const place = { x: 13, y: 6, "text-anchor": "middle", "dominant-baseline": "central" };
      draw(svg, "text", { ...place, fill: mark.color }).textContent = SYMBOLS[mark.marker][mark.hollow ? 2 : 1];
    }
  }

  class Explorer {
    constructor(figure, chart) {
      this.chart = chart;
      this.hidden = new Set();
      this.box = Object.assign(document.createElement("div"), { className: "live" });
      figure.prepend(this.box);
      this.addTools();
      this.addPanels();
      this.addKeys();
      this.place = add(this.box, "p", { className: "place", hidden: true, role: "status" });
      this.readout = add(this.box, "div", { className: "readout", hidden: true });
    }

    addTools() {
      const tools = add(this.box, "div", { className: "tools" }), { title, simulated, panels } = this.chart;
      const canZoom = panels.some((panel) => !panel.polar);
      const hint = byTouch ? "Tap a mark to read it" : canZoom ? "Drag to zoom, point to read" : "Point to read";
      const leads = panels.some((panel) => panel.leads_to) && `${byTouch ? "A" : "Click a"} place ${byTouch ? "leads to" : "for"} its samples`;
      add(tools, "span", { textContent: [title, simulated && "Simulated", hint, leads].filter(Boolean).join(" · ") });
      if (byTouch && canZoom) {
        const zoom = add(tools, "button", { textContent: "Zoom", ariaPressed: "false" });
        zoom.onclick = () => {
          zoom.ariaPressed = String(zoom.ariaPressed === "false");
          for (const view of this.flat()) Plotly.relayout(view.plot, { dragmode: zoom.ariaPressed === "true" && "zoom" });
        };
      }
      this.resetter = add(tools, "button", { textContent: "Reset", hidden: true, onclick: () => this.reset() });
    }

    addPanels() {
      const { panels, columns, width_ratios, narrow_columns } = this.chart, grid = add(this.box, "div", { className: "panels" });
      const tracks = (ratios) => ratios.map((ratio) => `minmax(0, ${ratio}fr)`).join(" ");
      grid.style.setProperty("--columns", tracks(width_ratios.length ? width_ratios : Array(columns).fill(1)));
      grid.style.setProperty("--narrow", tracks(Array(columns > 3 ? Math.min(narrow_columns, 2) : 1).fill(1)));
      this.views = panels.map((panel) => {
        const cell = add(grid, "div", { className: panel.wide ? "panel wide" : "panel" });
        if (panel.title) add(cell, "h3", { textContent: panel.title });
        const plot = add(cell, "div", { className: "plot" });
        plot.style.height = `${Math.round(PX_PER_INCH * panel.height_in) + 40}px`;
        return { panel, plot, marks: [], visited: [] };
      });
    }

    addKeys() {
      const keys = add(this.box, "div", { className: "keys" }), named = new Map();
      for (const mark of this.chart.panels.flatMap((panel) => panel.marks)) {
        if (mark.label && !named.has(mark.label)) named.set(mark.label, mark);
      }
      if (named.size && this.chart.legend_title) add(keys, "span", { textContent: `${this.chart.legend_title}:` });
      for (const [label, mark] of named) {
        const key = add(keys, "button", { ariaPressed: "true", title: "Hide or show" });
        swatch(key, mark);
        add(key, "span", { textContent: label });
        key.onclick = async () => {
          await this.draw();
          if (!this.hidden.delete(label)) this.hidden.add(label);
          key.ariaPressed = String(!this.hidden.has(label));
          for (const view of this.views.filter((view) => view.panel.marks.some((mark) => mark.label === label))) {
            const visible = view.marks.map((mark) => !this.hidden.has(mark.label));
            Plotly.update(view.plot, visible.length ? { visible } : {}, { shapes: this.shapes(view) });
          }
        };
      }
    }

    flat() {
      return this.views.filter((view) => !view.panel.polar && view.plot.layout);
    }

    shapes(view) {
      const own = view.panel.marks.filter((mark) => mark.kind === "guide" && !this.hidden.has(mark.label));
      return [...own, ...view.visited].flatMap(guides);
    }

    draw() {
      return (this.drawn ??= (async () => {
        for (const view of this.views) {
          await this.drawPanel(view);
          await new Promise((resume) => setTimeout(resume)); // let the page scroll meanwhile
        }
        this.box.dataset.drawn = "";
      })());
    }

    async drawPanel(view) {
      const { panel, plot } = view, traces = [], same = (other) => other.colours?.label === panel.colours?.label;
      const hasBar = this.chart.panels.length < 4 || this.chart.columns < 3 || this.chart.panels.findLast(same) === panel;
      for (const mark of [...panel.marks].sort((a, b) => a.zorder - b.zorder)) {
        for (const trace of { curve, area, bars, cells, guide: () => [] }[mark.kind](mark, panel, hasBar)) {
          traces.push({ hoverinfo: "none", ...trace });
          view.marks.push(mark);
        }
      }
      const config = { typesetMath: false, displayModeBar: false, responsive: true, showTips: false, doubleClick: false, doubleClickDelay: byTouch ? 0 : 300, showAxisRangeEntryBoxes: false };
      await Plotly.newPlot(plot, traces, { ...layout(panel), shapes: this.shapes(view) }, config);
      plot.on("plotly_hover", (event) => this.read(view, this.pointed(view, event)));
      plot.on("plotly_unhover", () => (this.readout.hidden ||= !byTouch));
      plot.on("plotly_click", (event) => this.visit(view, event));
      plot.on("plotly_doubleclick", () => this.reset());
      plot.addEventListener("touchend", (event) => event.cancelable && event.preventDefault()); // or a tap counts twice
      plot.on("plotly_relayout", (change) => this.follow(view, change));
    }

    // Of marks in one place, such as a hover and its track, the one that has most to tell; and all its rows there.
    pointed(view, event) {
      const [point] = event.points, mark = view.marks[point.curveNumber];
      const weight = (own) => Object.keys(own.notes ?? {}).length;
      let best = { mark, rows: [point.pointNumber] };
      const apart = (own, row) =>
        Math.hypot(point.xaxis.d2p(own.x[row]) - point.xaxis.d2p(point.x), point.yaxis.d2p(own.y[row]) - point.yaxis.d2p(point.y));
      const rivals = point.xaxis && mark.kind === "curve" && !mark.at_foot ? view.marks : [];
      for (const own of rivals.filter((own) => own.marker && !own.at_foot && !this.hidden.has(own.label))) {
        const isBetter = weight(own) > weight(best.mark) || (own === best.mark && own.notes.hover);
        const near = isBetter ? [...own.x.keys()].filter((row) => apart(own, row) < (byTouch ? FINGER_PX : SAME_PLACE_PX)) : [];
        near.sort((a, b) => apart(own, a) - apart(own, b));
        if (near.length) best = { mark: own, rows: near.filter((row) => apart(own, row) < apart(own, near[0]) + SAME_PLACE_PX / 2) };
      }
      return { ...best, point, row: best.rows[0] };
    }

    notes(mark, row) {
      const known = Object.entries(mark.notes ?? {}).filter(([, values]) => values[row] !== null);
      return known.map(([name, values]) => `${name}: ${shown(values[row])}`);
    }

    placeOf(view, { mark, rows }) {
      return `${this.views.indexOf(view)} ${view.marks.indexOf(mark)} ${Math.min(...rows)}`;
    }

    read(view, { mark, row, rows, point }) {
      const { panel } = view, leads = panel.leads_to && mark.time_s;
      // The line under the samples tells of the place just visited, and a long readout would hide them.
      const isVisited = leads && !this.place.hidden && this.placeOf(view, { mark, rows }) === this.last;
      const value = (name, fallback) => {
        const at = mark.kind === "cells" ? point[name] : mark[name][row];
        return `${panel[`${name}label`] || fallback}: ${panel[`${name}names`][Math.round(at)] ?? shown(at)}`;
      };
      const lines = [mark.label || panel.title, value("x", "Direction (degrees)"), !mark.at_foot && value("y", "dB")];
      if (mark.shade) lines.push(`${panel.colours.label}: ${shown(point.z ?? mark.shade[row])}`);
      if (mark.low?.[row] != null && mark.high[row] != null) lines.push(`bar: ${shown(mark.low[row])} to ${shown(mark.high[row])}`);
      lines.push(...this.notes(mark, row));
      if (isVisited) lines.splice(0, Infinity, "Its samples are below");
      lines.push(mark.notes?.hover && rows.length > 1 && `One of ${rows.length} here: ${byTouch ? "tap" : "click"} for the next`);
      lines.push(leads && !isVisited && !byTouch && "Click for its samples");
      this.readout.replaceChildren();
      for (const textContent of lines.filter(Boolean)) add(this.readout, "div", { textContent });
      Object.assign(this.readout, { hidden: false, style: "left: 0" });
      const box = this.box.getBoundingClientRect(), plot = view.plot.getBoundingClientRect(), { offsetWidth, offsetHeight } = this.readout;
      const x = plot.left - box.left + (point.bbox?.x0 ?? 0), y = plot.top - box.top + (point.bbox?.y0 ?? 0);
      const right = isVisited ? plot.right - box.left : box.width, lowest = leads ? plot.bottom - box.top - offsetHeight : Infinity;
      this.readout.style.left = `${Math.max(x + 18 + offsetWidth < right ? x + 18 : x - 12 - offsetWidth, 0)}px`;
      this.readout.style.top = `${Math.max(Math.min(byTouch ? y - 14 - offsetHeight : y + 10, lowest), 0)}px`;
    }

    // From a place on the track to the time at which the drone was there.
    visit(view, event) {
      const found = this.pointed(view, event), { mark, rows } = found, group = view.panel.leads_to;
      const key = this.placeOf(view, found);
      this.turn = key === this.last ? this.turn + 1 : Number(!byTouch && !group);
      this.last = key;
      const row = rows[this.turn % rows.length];
      if (!group || !mark.time_s) return this.read(view, { ...found, row });
      const low = mark.time_s[row], high = low + (mark.duration_s?.[row] ?? 0);
      const targets = this.views.filter((other) => other.panel.xgroup === group);
      for (const target of targets) {
        target.visited = [{ axis: "x", low: [low], high: high > low && [high], color: "#d55e00", alpha: high > low ? 0.25 : 1, linewidth: 1 }];
        Plotly.relayout(target.plot, { "xaxis.range": [low - AROUND_S, high + AROUND_S], shapes: this.shapes(target) });
      }
      const when = high > low ? `From ${low.toFixed(1)} to ${high.toFixed(1)} s` : `At ${low.toFixed(1)} s`;
      Object.assign(this.place, { hidden: false, textContent: [when, ...this.notes(mark, row)].join(" · ") });
      targets.at(-1).plot.parentNode.append(this.place);
      this.read(view, { ...found, row });
      this.resetter.hidden = false;
      const behavior = matchMedia("(prefers-reduced-motion)").matches ? "instant" : "smooth";
      setTimeout(() => this.place.parentNode.scrollIntoView({ block: "nearest", behavior }), 100); // once the tap is over
    }

    // Only a zoom by hand names the ends one by one, so the panels that follow it do not answer back.
    follow(view, change) {
      for (const name of ["x", "y"].filter((name) => `${name}axis.range[0]` in change || `${name}axis.range[1]` in change)) {
        const group = view.panel[`${name}group`], range = view.plot.layout[`${name}axis`].range;
        for (const other of this.flat().filter((other) => other !== view && group && other.panel[`${name}group`] === group)) {
          Plotly.relayout(other.plot, { [`${name}axis.range`]: [...range] });
        }
        this.resetter.hidden = false;
        this.readout.hidden = true;
      }
    }

    reset() {
      for (const view of this.flat()) {
        const { xaxis, yaxis } = layout(view.panel);
        view.visited = [];
        Plotly.relayout(view.plot, { "xaxis.range": xaxis.range, "yaxis.range": yaxis.range, shapes: this.shapes(view) });
      }
      this.resetter.hidden = this.place.hidden = this.readout.hidden = true;
    }
  }

  const explorers = new Map();
  // A figure is drawn when it comes near the screen, so a long report opens as quickly as a short one.
  const watcher = new IntersectionObserver(
    (entries) => entries.forEach((entry) => entry.isIntersecting && explorers.get(entry.target).draw()),
    { rootMargin: "400px" },
  );
  for (const figure of document.querySelectorAll("figure[data-chart]")) {
    explorers.set(figure, new Explorer(figure, charts[figure.dataset.chart]));
    watcher.observe(figure);
  }
  document.addEventListener("pointerdown", () => explorers.forEach((explorer) => (explorer.readout.hidden = true)), true);
  document.documentElement.dataset.ready = "";
}
