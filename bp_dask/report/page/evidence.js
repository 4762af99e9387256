// The plots of causes. Their values come as places on a grid of 256 steps.

const LETTER = 6.2;
const along = (from, to) => (place) => Number((from + (place / 255) * (to - from)).toFixed(1));
const diamond = (x, y, text) =>
  svg("path", { class: "mark", d: `M${x} ${y - 5.5}l5.5 5.5-5.5 5.5-5.5-5.5z` }, text && tip(text));
const axisName = (x, y, text) => fill(label(x, y, "middle", text), { class: "name" }, []);
const sampled = (rows) => (rows ? `◆ flagged, beside ${counted(rows, "ordinary row")}` : "◆ flagged");

// A tick is left out where its label would run into another. The outermost ones go first.
function fitting(ticks, position, size) {
  const kept = [];
  for (const tick of [ticks[0], ticks.at(-1), ...ticks.slice(1, -1)]) {
    const isClear = (other) =>
      Math.abs(position(tick) - position(other)) >= (size(tick) + size(other)) / 2;
    if (kept.every(isClear)) kept.push(tick);
  }
  return kept;
}

function across({ label: name, ticks, breaks, isNamed }, x, floor) {
  const most = isNamed ? Math.floor((x(255) - x(0)) / ticks.length / LETTER) - 1 : Infinity;
  const words = (text) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
  const size = ([, text]) => LETTER * words(text).length + (isNamed ? -1 : 6);
  const middle = (tick) => Math.min(Math.max(x(tick[0]), size(tick) / 2), WIDTH - size(tick) / 2);
  const shown = fitting(ticks, middle, size);
  return [
    svg("path", { class: "axis", d: `M${x(0) - 8} ${floor}H${x(255) + 8}` }),
    svg("path", { class: "break", d: shown.map(([at]) => `M${x(at)} ${floor}v3`).join("") +
      breaks.map((at) => `M${x(at) - 4} ${floor + 4}l4-8m1 8l4-8`).join("") }),
    shown.map((tick) => label(middle(tick), floor + 14, "middle", words(tick[1]))),
    axisName((x(0) + x(255)) / 2, HEIGHT - 3, name),
  ];
}

function distribution(plot, places) {
  const floor = HEIGHT - 34;
  const x = along(plot.words ? 84 : 14, WIDTH - 14);
  const width = x(plot.width) - x(0);
  const tallest = Math.max(...plot.bars.map(([, n]) => n));
  const bars = plot.bars.map(([at, n]) => {
    const height = Math.max(2, ((floor - 24) * n) / tallest);
    return svg("rect", { class: "usual", x: x(at) - width / 2, width, y: floor - height, height },
      tip(counted(n, "row")));
  });
  const stacks = new Map();
  const marks = plot.flagged.map(([at, mark]) => {
    const place = at === null ? 30 : x(at);
    const below = stacks.get(Math.round(place / 8)) ?? 0;
    stacks.set(Math.round(place / 8), below + 1);
    return diamond(place, floor - 7 - 9 * Math.min(below, 14), places.get(mark));
  });
  const [from, to] = plot.band.map(x);
  const band = plot.band.length > 0 && [
    svg("rect", { class: "band", x: from - 1, width: to - from + 2, y: 16, height: floor - 16 }),
    label((from + to) / 2, 12, "middle", "usual"),
  ];
  return figure("why", sampled(plot.sampled), band, bars, across(plot.x, x, floor), marks,
    plot.words && label(30, floor + 14, "middle", plot.words));
}

function points(plot, places) {
  const floor = HEIGHT - 34;
  const left = 14 + LETTER * Math.max(...plot.y.ticks.map(([, text]) => text.length));
  const x = along(left + 8, WIDTH - 12);
  const y = plot.y.isNamed ? along(18, floor) : along(floor - 8, 26);
  const ticks = fitting(plot.y.ticks, ([at]) => y(at), () => 12);
  const bytes = plot.usual.match(/../g).map((pair) => parseInt(pair, 16));
  let cloud = "";
  for (let i = 0; i < bytes.length; i += 2) cloud += `M${x(bytes[i])} ${y(bytes[i + 1])}h0`;
  return figure("why", sampled(plot.sampled),
    svg("path", { class: "axis", d: ticks.map(([at]) => `M${left} ${y(at)}H${WIDTH - 4}`).join("") }),
    svg("path", { class: "break", d: plot.y.breaks.map((at) => `M${left - 4} ${y(at)}l8-4m-8 8l8-4`).join("") }),
    ticks.map(([at, text]) => label(left - 6, y(at) + 4, "end", text)),
    fill(label(0, 12, "start", plot.y.label), { class: "name" }, []),
    across(plot.x, x, floor), svg("path", { class: "cloud", d: cloud }),
    plot.flagged.map(([a, b, mark]) => diamond(x(a), y(b), places.get(mark))));
}

function levels(plot) {
  const left = 16 + LETTER * Math.max(...plot.levels.map(([text]) => text.length));
  const longest = Math.max(...plot.levels.map(([, n]) => n));
  const lines = plot.levels.map(([text, n, isFlagged], lane) => {
    const [y, width] = [24 + 23 * lane, ((WIDTH - left - 56) * n) / longest];
    const name = label(left - 8, y + 12, "end", text);
    return [
      isFlagged ? fill(name, { class: "flagged" }, []) : name,
      svg("rect", { class: "usual", x: left, y, width, height: 16 }),
      n > 0 && label(left + width + 5, y + 12, "start", count(n)),
      isFlagged && diamond(left + width + (n ? 36 : 6), y + 8),
    ];
  });
  const plotted = figure("why", sampled(plot.sampled),
    fill(label(0, 12, "start", plot.label), { class: "name" }, []), lines);
  plotted.lastChild.setAttribute("viewBox", `0 0 ${WIDTH} ${24 + 23 * lines.length}`);
  return plotted;
}

function evidence({ plot, flagged }) {
  const places = new Map(flagged.map((row) => [row.mark, row.place]));
  return plot && { distribution, points, levels }[plot.type](plot, places);
}
