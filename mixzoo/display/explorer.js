// The rows on any two axes, beside a table of the clusters. explorer.py describes `data`.

const BY_CLUSTER = -1;
const GOLDEN = [0.7548776662, 0.569840291]; // steps that spread the rows of one category evenly

function jitter(row, direction) {
  return 0.7 * (((row * GOLDEN[direction]) % 1) - 0.5);
}

function median(values) {
  return Float64Array.from(values).sort()[values.length >> 1];
}

function percent(share) {
  return `${Number((100 * share).toPrecision(share < 0.1 ? 2 : 3))}%`;
}

// The apostrophe keeps a spreadsheet from running a name as a formula. mixzoo rename takes it off.
function csvCell(text) {
  return `"${text.replace(/^(?=[-=+@])/, "'").replaceAll('"', '""')}"`;
}

class Explorer {
  // `saved` is an earlier `choice`, and `onChoice` hears of each new one.
  constructor(root, data, saved, onChoice) {
    Object.assign(this, { data, onChoice, picked: null });
    this.choice = { cut: data.shown, x: data.x, y: data.y, names: data.names, ...structuredClone(saved) };
    this.chart = make("div", { className: "mixzoo-chart", role: "figure", "aria-label": "The rows, by cluster" });
    this.caption = make("p", { className: "mixzoo-note" });
    this.table = make("table");
    const side = make("div", {}, make("div", { className: "mixzoo-scroll" }, this.table), ...this.handOver());
    root.classList.add("mixzoo", "tex2jax_ignore", "mathjax_ignore");
    root.replaceChildren(
      make("div", { className: "mixzoo-controls" }, ...this.controls()),
      make("div", { className: "mixzoo-explorer" }, make("div", {}, this.chart, this.caption), side),
    );
    this.list();
    this.draw();
    this.chart.on("plotly_click", (event) => this.pick(event.points[0].data.meta));
    this.chart.on("plotly_clickannotation", (event) => this.pick(Number(event.annotation.name)));
    this.observer = redrawOnResize(this.chart, () => this.draw());
  }

  get cut() {
    return this.data.cuts[this.choice.cut];
  }

  nameOf(cluster) {
    return (this.choice.names[this.cut.clusters[cluster].holds] ?? "").trim();
  }

  // Clusters of one name are joined, and go by the first of them.
  get leaders() {
    const names = this.cut.clusters.map((_, cluster) => this.nameOf(cluster));
    return names.map((name, cluster) => (name ? names.indexOf(name) : cluster));
  }

  // A join adds probabilities, so it can win a row that no cluster held by a majority. Noise is -1.
  get labels() {
    const leaders = this.leaders;
    const labels = unpack(this.cut.labels, Int16Array).map((label) => leaders[label] ?? -1);
    if (leaders.every((leader, cluster) => leader === cluster)) return labels;
    const rows = unpack(this.cut.contested, Int32Array);
    const chances = unpack(this.cut.chances, Float32Array);
    const width = chances.length / rows.length;
    rows.forEach((row, place) => {
      const sums = new Array(width).fill(0);
      sums.forEach((_, cluster) => (sums[leaders[cluster] ?? cluster] += chances[place * width + cluster]));
      labels[row] = leaders[sums.indexOf(Math.max(...sums))] ?? -1;
    });
    return labels;
  }

  colour(cluster) {
    return cluster < 0 ? this.data.grey : this.data.colours[cluster % this.data.colours.length];
  }

  choose(change) {
    this.choice = { ...this.choice, ...change };
    this.onChoice(this.choice);
    this.draw();
  }

  pick(cluster) {
    this.picked = this.leaders[this.picked] === this.leaders[cluster] || cluster < 0 ? null : cluster;
    this.draw();
  }

  controls() {
    const menu = (title, key, options, after = () => {}) => {
      const select = make("select", { autocomplete: "off", "aria-label": title });
      select.append(...options.map(([value, text]) => make("option", { value }, text)));
      select.value = this.choice[key];
      select.onchange = () => {
        if (key === "cut") this.picked = null;
        this.choice = { ...this.choice, [key]: Number(select.value) };
        after();
        this.choose({});
      };
      return make("label", {}, title, select);
    };
    const axes = this.data.axes.map((axis, place) => [place, axis.name]);
    const cuts = this.data.cuts.map((cut, place) => [place, cut.title]);
    const save = () => Plotly.downloadImage(this.chart, { format: "svg", filename: "clusters", width: null, height: null });
    return [
      menu("Across", "x", axes),
      menu("Up", "y", [...axes, [BY_CLUSTER, "(by cluster)"]]),
      ...(this.data.nameable ? [menu("Number of clusters", "cut", cuts, () => this.list())] : []),
      make("button", { onclick: save }, "Save the figure"),
    ];
  }

  handOver() {
    if (!this.data.nameable) return [];
    const download = () => {
      const lines = this.cut.clusters.map((each, cluster) =>
        [cluster, csvCell(this.nameOf(cluster)), this.cut.clusters.length, each.holds].join(","),
      );
      const text = ["\ufeffcluster,name,k,holds", ...lines, ""].join("\r\n");
      make("a", { download: "names.csv", href: `data:text/csv;charset=utf-8,${encodeURIComponent(text)}` }).click();
    };
    const [advice, command] = this.data.hand_over;
    return [
      make(
        "div",
        { className: "mixzoo-hand-over" },
        make("p", {}, "Clusters given one name are joined. ", make("button", { onclick: download }, "Download names.csv")),
        make("p", {}, advice, " ", make("code", {}, command)),
      ),
    ];
  }

  nameBox(cluster, holds) {
    const box = make("input", { value: this.choice.names[holds] ?? "", autocomplete: "off", spellcheck: false });
    box.setAttribute("aria-label", `Name of cluster ${cluster}`);
    box.setAttribute("data-lm-suppress-shortcuts", "true");
    box.oninput = () => {
      this.choice = { ...this.choice, names: { ...this.choice.names, [holds]: box.value } };
      this.onChoice(this.choice);
      clearTimeout(this.pending);
      this.pending = setTimeout(() => this.draw(), 250);
    };
    // A box would cut a long name short on paper.
    return [box, make("span", { className: "mixzoo-on-paper" })];
  }

  list() {
    const { clusters, exact } = this.cut;
    const text = { className: "mixzoo-text" };
    const columns = [
      ["cluster", text, (_, cluster) => [this.pickButton(cluster)]],
      this.data.nameable && ["name", text, (each, cluster) => this.nameBox(cluster, each.holds)],
      clusters.some((each) => each.known) && ["class", text, (each) => [each.known]],
      [exact ? "rows" : "rows, about", {}, (each) => [each.rows.toLocaleString("en")]],
      ["share", {}, (each) => [percent(each.share)]],
      clusters.some((each) => each.support !== null) && ["support", {}, (each) => [each.support?.toFixed(2) ?? ""]],
      clusters.some((each) => each.marks) && ["marked by", text, (each) => [each.marks]],
    ].filter(Boolean);
    const heads = columns.map(([title, look]) => make("th", { scope: "col", ...look }, title));
    const rows = clusters.map((each, cluster) =>
      make("tr", {}, ...columns.map(([, look, fill]) => make("td", look, ...fill(each, cluster)))),
    );
    this.table.replaceChildren(make("thead", {}, make("tr", {}, ...heads)), make("tbody", {}, ...rows));
  }

  pickButton(cluster) {
    const properties = { onclick: () => this.pick(cluster), "aria-label": `Pick out cluster ${cluster}` };
    return make("button", properties, make("span", { className: "mixzoo-swatch" }), String(cluster));
  }

  // Each row's place along an axis, and the axis as plotly takes it.
  along(place, direction, labels) {
    if (place === BY_CLUSTER) {
      const shown = [...new Set(labels)].sort((a, b) => a - b);
      const ticks = { tickvals: [...shown.keys()], ticktext: shown.map((label) => (label < 0 ? "noise" : `${label}`)) };
      const values = Array.from(labels, (label, row) => shown.indexOf(label) + jitter(row, direction));
      return { values, layout: chartAxis("cluster", { range: [shown.length - 0.5, -0.5], ...ticks }) };
    }
    const { name, offset, range, levels, ...axis } = this.data.axes[place];
    const values = Array.from(unpack(axis.values, Float32Array), (value, row) =>
      levels ? value + jitter(row, direction) : value + offset,
    );
    const ticks = levels && { tickvals: [...levels.keys()], ticktext: levels.map((level) => plain(level, 16)) };
    const beyond = values.map((value) => value < range[0] || value > range[1]);
    const pinned = values.map((value) => Math.min(Math.max(value, range[0]), range[1]));
    return { values: pinned, beyond, layout: chartAxis(name, { range: [...range], ...ticks }) };
  }

  // So that colour is not the only cue. A number that would hide another moves aside, on a line.
  numbers(traces, x, y) {
    const [width, taken] = [this.chart.clientWidth || 600, []];
    const pixels = (value, { layout: { range } }, length) => (length * (value - range[0])) / (range[1] - range[0]);
    return traces.filter((trace) => trace.meta >= 0 && trace.x.length).map((trace) => {
      const [across, up, text] = [median(trace.x), median(trace.y), plain(trace.title, 22)];
      const [left, high, half] = [pixels(across, x, width - 65), pixels(up, y, 0.6 * width), 5 + 3.6 * text.length];
      const isFree = (shift) => taken.every(([a, b, other]) => Math.abs(a - left) > half + other || Math.abs(b - high + shift) > 17);
      const shift = [0, -20, 20, -40, 40, -60, 60].find(isFree) ?? 0;
      taken.push([left, high - shift, half]);
      const look = { bgcolor: "#ffffffd0", bordercolor: trace.marker.color, arrowhead: 0, arrowwidth: 1 };
      return { x: across, y: up, ax: 0, ay: shift, text, name: `${trace.meta}`, captureevents: true, ...look };
    });
  }

  draw() {
    const { labels, leaders } = this;
    const [x, y] = [this.along(this.choice.x, 0, labels), this.along(this.choice.y, 1, labels)];
    const picked = leaders[this.picked];
    const size = Math.min(Math.max(200 / Math.sqrt(labels.length), 3), 7);
    const traces = new Map();
    for (const cluster of new Set([-1, ...leaders])) {
      const isFaint = picked !== undefined && cluster !== picked;
      const title = cluster < 0 ? "noise" : `${cluster} ${this.nameOf(cluster)}`.trim();
      const marker = { color: isFaint ? "#d4d4d4" : this.colour(cluster), size, opacity: 0.75 };
      const look = { type: "scatter", mode: "markers", hoverinfo: "x+y+text", cliponaxis: true, marker };
      traces.set(cluster, { x: [], y: [], meta: cluster, title, text: plain(title), ...look });
    }
    let [missing, beyond] = [0, 0];
    labels.forEach((label, row) => {
      if (Number.isNaN(x.values[row] + y.values[row])) return void missing++;
      beyond += Boolean(x.beyond[row] || y.beyond?.[row]);
      traces.get(label).x.push(x.values[row]);
      traces.get(label).y.push(y.values[row]);
    });
    const inOrder = [...traces.values()].sort((a, b) => (a.meta === picked) - (b.meta === picked));
    const annotations = this.numbers(picked === undefined ? inOrder : [traces.get(picked)], x, y);
    const uirevision = `${this.choice.x} ${this.choice.y} ${this.choice.y === BY_CLUSTER && traces.size}`;
    drawChart(this.chart, inOrder, { xaxis: x.layout, yaxis: y.layout, annotations, uirevision });
    this.caption.textContent = [
      ...this.data.notes,
      missing ? `Rows left out for a missing cell: ${missing}.` : "",
      beyond ? `Rows off the scale, drawn at its edge: ${beyond}.` : "",
    ].join(" ");
    [...this.table.tBodies[0].rows].forEach((row, cluster) => {
      row.querySelector(".mixzoo-swatch").style.background = this.colour(leaders[cluster]);
      row.querySelector("button").setAttribute("aria-pressed", leaders[cluster] === picked);
      row.querySelector(".mixzoo-on-paper")?.replaceChildren(this.nameOf(cluster));
    });
  }
}

// In a report, the browser's history keeps the choice through Back and Reload.
function start(root, data) {
  const saved = history.state?.id === data.id ? history.state.choice : {};
  new Explorer(root, data, saved, (choice) => history.replaceState({ id: data.id, choice }, ""));
}

// In a notebook, the kernel keeps it.
function render({ model, el }) {
  const explorer = new Explorer(el, model.get("data"), model.get("choice"), (choice) => {
    model.set("choice", choice);
    model.save_changes();
  });
  return () => explorer.observer.disconnect();
}
