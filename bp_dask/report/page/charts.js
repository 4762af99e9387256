"use strict";
// Plots as inline SVG. Users' text only ever enters the page as text nodes.

const [WIDTH, HEIGHT, FLOOR] = [360, 190, 168];

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}
const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const grouped = new Intl.NumberFormat("en");
const count = (value) => (value === null ? "" : grouped.format(value));
const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
const short = (value) => (value === null ? "" : String(Number(value.toPrecision(4))));
function percent(value) {
  if (value === null) return "";
  return value > 0 && value < 0.0005 ? "<0.1%" : `${(100 * value).toFixed(1)}%`;
}

const tip = (text) => svg("title", {}, text);
const label = (x, y, anchor, text) => svg("text", { x, y, "text-anchor": anchor }, text);

function figure(kind, caption, ...shapes) {
  const box = { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": caption };
  return html("figure", { class: kind }, html("figcaption", {}, caption), svg("svg", box, ...shapes));
}

function histogram({ low, high, counts }, threshold) {
  const step = WIDTH / counts.length;
  const cut = threshold === null ? WIDTH : (WIDTH * (threshold - low)) / (high - low);
  const tallest = Math.sqrt(Math.max(...counts));
  const bars = counts.flatMap((rows, bin) => {
    const height = Math.max(2, ((FLOOR - 20) * Math.sqrt(rows)) / tallest);
    const [left, right] = [bin * step, (bin + 1) * step - 1];
    // The bar that the threshold crosses is drawn in both colours.
    return [["usual", left, Math.min(right, cut)], ["flagged", Math.max(left, cut), right]]
      .filter(([, from, to]) => rows && to > from)
      .map(([kind, x, to]) => svg("rect", { class: kind, x, width: to - x, y: FLOOR - height, height },
        tip(counted(rows, "row"))));
  });
  const onLeft = cut > WIDTH / 2;
  const mark = threshold === null ? [] : [
    svg("path", { class: "threshold", d: `M${cut} 4V${FLOOR}` }),
    label(cut + (onLeft ? -5 : 5), 14, onLeft ? "end" : "start", `threshold ${short(threshold)}`),
  ];
  return figure("histogram", "Rows by score (square-root scale)", bars, mark,
    svg("path", { class: "axis", d: `M0 ${FLOOR}H${WIDTH}` }),
    label(0, HEIGHT - 6, "start", short(low)),
    label(WIDTH / 2, HEIGHT - 6, "middle", "score"),
    label(WIDTH, HEIGHT - 6, "end", short(high) + (counts.at(-1) && cut < WIDTH ? "+" : "")));
}

function scatter({ labels, usual, flagged }, rows) {
  const x = (value) => (26 + (value / 255) * (WIDTH - 34)).toFixed(1);
  const y = (value) => (FLOOR - 8 - (value / 255) * (FLOOR - 20)).toFixed(1);
  const bytes = (usual.match(/../g) ?? []).map((pair) => parseInt(pair, 16));
  let cloud = "";
  for (let i = 0; i < bytes.length; i += 2) cloud += `M${x(bytes[i])} ${y(bytes[i + 1])}h0`;
  const marks = flagged.map(([across, up, row]) =>
    svg("path", { class: "flagged", d: `M${x(across)} ${y(up) - 4.5}l4.5 4.5-4.5 4.5-4.5-4.5z` },
      tip(`row ${row}`)));
  const shown = bytes.length / 2 + flagged.length;
  const upright = label(-FLOOR / 2, 10, "middle", labels[1]);
  upright.setAttribute("transform", "rotate(-90)");
  return figure("view", `${shown < rows ? `${count(shown)} of` : "All"} ${count(rows)} rows in 2-D (◆ flagged)`,
    svg("rect", { class: "axis", x: 18, y: 4, width: WIDTH - 18, height: FLOOR - 4 }),
    svg("path", { class: "cloud", d: cloud }), marks,
    label(WIDTH / 2 + 9, HEIGHT - 6, "middle", labels[0]), upright);
}

// A line through the rates, broken where a run has none.
function rateShapes(rates, times, [left, right, top, bottom], ceiling, radius) {
  const x = (i) => (rates.length > 1 ? left + ((right - left) * i) / (rates.length - 1) : right);
  const y = (rate) => bottom - ((bottom - top) * rate) / ceiling;
  const d = rates.map((rate, i) =>
    rate === null ? "" : `${i && rates[i - 1] !== null ? "L" : "M"}${x(i)} ${y(rate)}`).join("");
  const dots = rates.map((rate, i) => rate !== null &&
    svg("circle", { class: i === rates.length - 1 ? "flagged" : "usual", cx: x(i), cy: y(rate), r: radius },
      tip(`${times[i]} UTC: ${percent(rate)}`)));
  const area = rates.map((rate, i) => (i && rate !== null && rates[i - 1] !== null
    ? `M${x(i - 1)} ${bottom}V${y(rates[i - 1])}L${x(i)} ${y(rate)}V${bottom}z` : "")).join("");
  return [svg("path", { class: "area", d: area }), svg("path", { class: "line", d }), ...dots];
}
const ceilingOf = (rates) => Math.max(0.01, ...rates);

function sparkline(rates, times) {
  const description = `Outlier rate by run: ${rates.map((rate) => percent(rate) || "none").join(", ")}`;
  const box = { viewBox: "0 0 120 22", preserveAspectRatio: "none" };
  return svg("svg", { class: "spark", ...box, role: "img", "aria-label": description },
    rateShapes(rates, times, [3, 117, 3, 21], ceilingOf(rates), 2));
}

function trend(rates, times) {
  const ceiling = ceilingOf(rates);
  return figure("trend", "Outlier rate by run",
    svg("path", { class: "axis", d: `M44 12H${WIDTH}M44 ${FLOOR}H${WIDTH}` }),
    label(40, 16, "end", percent(ceiling)), label(40, FLOOR + 4, "end", "0%"),
    label(44, HEIGHT - 6, "start", times[0]), label(WIDTH, HEIGHT - 6, "end", times.at(-1)),
    rateShapes(rates, times, [50, WIDTH - 6, 12, FLOOR], ceiling, 3));
}
