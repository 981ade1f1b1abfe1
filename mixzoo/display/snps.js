// One SNP's samples, chosen by its row in the table. genotyping/report.py describes `data`.

function start(root, data) {
  const chart = make("div", { className: "mixzoo-chart", role: "figure", "aria-label": "The chosen SNP's samples" });
  const table = root.closest(".pane");
  let chosen = 0;
  root.replaceChildren(chart);

  function draw() {
    const { title, flags, brightest, points } = data.snps[chosen];
    const bytes = unpack(points, Uint8Array);
    const size = Math.min(Math.max(150 / Math.sqrt(bytes.length / 3), 3), 7);
    const traces = data.calls.map(({ name, colour, symbol }) => {
      const marker = { color: colour, symbol, size, opacity: 0.8 };
      return { x: [], y: [], name, marker, type: "scatter", mode: "markers", hoverinfo: "name" };
    });
    for (let at = 0; at < bytes.length; at += 3) {
      traces[bytes[at + 2]].x.push(bytes[at] / 255);
      traces[bytes[at + 2]].y.push((brightest * bytes[at + 1]) / 255);
    }
    drawChart(chart, traces, {
      title: { text: plain(title, 44), subtitle: { text: plain(flags, 80) }, x: 0.02, font: { size: 14 } },
      xaxis: chartAxis("angle: 0 for the A allele alone, and 1 for B", { range: [-0.04, 1.04] }),
      yaxis: chartAxis("x + y", { range: [0, 1.05 * brightest] }),
      legend: { orientation: "h", y: 1, yanchor: "bottom" },
      margin: { l: 55, r: 10, t: 85, b: 45 },
      showlegend: true,
    });
    table.querySelectorAll(".mixzoo-chosen").forEach((row) => row.classList.remove("mixzoo-chosen"));
    table.querySelectorAll("tbody").forEach((body) => body.rows[chosen].classList.add("mixzoo-chosen"));
  }

  for (const row of table.querySelectorAll("tbody tr")) {
    row.tabIndex = 0;
    row.onfocus = () => {
      chosen = row.sectionRowIndex;
      draw();
    };
    row.onclick = () => chart.scrollIntoView({ block: "nearest" });
    row.onkeydown = (event) => {
      const next = { ArrowDown: row.nextElementSibling, ArrowUp: row.previousElementSibling }[event.key];
      next?.focus();
      return !next;
    };
  }
  draw();
  redrawOnResize(chart, draw);
}
