// What the interactive views share.

const CHART_CONFIG = {
  displaylogo: false,
  displayModeBar: true,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  showTips: false,
  toImageButtonOptions: { filename: "mixzoo", scale: 3 },
  typesetMath: false,
};

function unpack(base64, Kind) {
  return new Kind(Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0)).buffer);
}

// Plotly reads tags in any text, and a user's names have none.
function plain(text, most = 60) {
  const letters = [...text];
  const short = letters.length > most ? letters.slice(0, most - 1).join("") + "…" : text;
  return short.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function make(tag, properties = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name in element) element[name] = value;
    else element.setAttribute(name, value);
  }
  element.append(...children);
  return element;
}

function chartAxis(title, more) {
  const look = { automargin: true, showgrid: false, showline: true, ticks: "outside", zeroline: false };
  return { title: { text: plain(title, 48), standoff: 8 }, exponentformat: "e", ...look, ...more };
}

function drawChart(element, traces, layout) {
  const width = element.clientWidth || 600;
  const look = {
    width,
    height: Math.round(Math.min(Math.max(0.75 * width, 340), 480)),
    font: { family: "system-ui, sans-serif", size: 12, color: "#222" },
    hovermode: "closest",
    margin: { l: 55, r: 10, t: 30, b: 45 },
    showlegend: false,
  };
  return Plotly.react(element, traces, { ...look, ...layout }, CHART_CONFIG);
}

// A chart in a closed tab has no width until the tab opens.
function redrawOnResize(element, draw) {
  const observer = new ResizeObserver(() => {
    if (element.clientWidth && element.clientWidth !== element.layout?.width) requestAnimationFrame(draw);
  });
  observer.observe(element);
  return observer;
}
