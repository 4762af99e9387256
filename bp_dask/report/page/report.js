// The table and the details. Only one page of datasets is in the document at a time.

const PAGE = 15;
const data = JSON.parse(document.getElementById("data").textContent);
const [search, subset, details] = ["search", "subset", "details"].map((id) => document.getElementById(id));
const state = { key: null, descending: true, page: 0 };
const byName = new Intl.Collator("en", { numeric: true }).compare;

const SUBSETS = {
  all: () => true,
  flagged: (d) => d.outliers > 0,
  fresh: (d) => d.fresh > 0,
  changed: (d) => d.changes.length > 0,
  failed: (d) => d.error !== null,
};
const BADGES = { new: "new", changed: "changed", columns_changed: "columns changed", rate_jump: "rate jump" };
const hasHistory = data.times.length > 1;
const COLUMNS = [
  { key: "name", title: "Dataset", style: "", cell: (d) => [link(d), ...badges(d)] },
  { key: "rows", title: "Rows", style: "number wide", cell: (d) => count(d.rows) },
  { key: "outliers", title: "Outliers", style: "number", cell: (d) => count(d.outliers) },
  data.datasets.some((d) => d.strong !== null) &&
    { key: "strong", title: "Strong", style: "number", cell: (d) => count(d.strong) },
  hasHistory && { key: "fresh", title: "New", style: "number wide", cell: (d) => count(d.fresh || null) },
  data.datasets.some((d) => d.auc !== null) &&
    { key: "auc", title: "AUC", style: "number wide", cell: (d) => d.auc?.toFixed(3) ?? "" },
  { key: "rate", title: "Rate", style: "number", cell: (d) => percent(d.rate) },
  hasHistory && { title: "By run", style: "history", cell: (d) => sparkline(d.rates, data.times) },
].filter(Boolean);

const link = (d) => html("a", { href: "#details", "data-dataset": d.name }, d.name);
function badges(d) {
  if (d.error !== null) return [badge("failed", "bad")];
  // "Changed" goes without saying beside anything more pressing.
  return d.changes.filter((kind) => kind in BADGES)
    .filter((kind, position) => kind !== "changed" || position === 0)
    .map((kind) => badge(BADGES[kind], kind === "rate_jump" ? "flagged" : "muted"));
}

function listed() {
  const words = search.value.toLowerCase().split(/\s+/);
  const found = data.datasets.filter((d) =>
    SUBSETS[subset.value](d) && words.every((word) => d.name.toLowerCase().includes(word)));
  const { key, descending } = state;
  if (key === null) return found;
  const compare = key === "name" ? byName : (a, b) => a - b;
  // Datasets without the figure go last in either direction.
  return found.sort((a, b) =>
    (a[key] === null) - (b[key] === null) || (descending ? -1 : 1) * compare(a[key], b[key]));
}

function card(d) {
  const article = html("article", { class: "card" }, html("h2", {}, d.name, badges(d)));
  if (d.error !== null) return fill(article, {}, [note(d.error, "bad")]);
  const { detail } = d;
  const strong = d.strong ? ` (${count(d.strong)} strong)` : "";
  article.append(note([
    `${counted(d.outliers, "outlier")}${strong} in ${counted(d.rows, "row")} (${percent(d.rate)}).`,
    detail?.accepted && `${count(detail.accepted)} accepted, and not listed.`,
    detail?.missing && `${counted(detail.missing, "missing value")} filled in.`,
    detail?.metrics && `Against the labels: ${detail.metrics}.`,
  ].filter(Boolean).join(" "), ""));
  if (!detail) {
    return fill(article, {}, [note("Plots and rows are left out to keep this file small. " +
      "bp-dask show with --dataset lists its causes.")]);
  }
  const plots = () => [
    detail.histogram && histogram(detail.histogram, detail.threshold),
    detail.view && scatter(detail.view, d.rows),
    hasHistory && trend(d.rates, data.times),
  ];
  return fill(article, {}, [
    note(detail.unchecked ? `Not checked: ${detail.unchecked}.` : "Every column was checked."),
    detail.warnings.map((warning) => note(warning, "notice")),
    someOf(detail.causes, 5, "cause", (cause) => group(d, cause)),
    detail.moreCauses > 0 && [note(`This lists ${counted(detail.moreCauses, "more cause")}:`), command(detail.show)],
    (detail.histogram !== null || hasHistory) &&
      folded({ class: "scores" }, "Scores", () => html("div", { class: "plots" }, plots())),
  ]);
}

function heading({ key, title, style }) {
  const cell = html("th", { class: style, scope: "col" });
  cell.append(!key ? title : button(title, () => {
    const descending = state.key === key ? !state.descending : key !== "name";
    cell.parentNode.querySelector("[aria-sort]")?.removeAttribute("aria-sort");
    cell.setAttribute("aria-sort", descending ? "descending" : "ascending");
    render({ key, descending, page: 0 });
  }));
  return cell;
}

function turn(pages) {
  render({ page: state.page + pages });
  document.getElementById("datasets").scrollIntoView();
}

function render(change) {
  Object.assign(state, change);
  const found = listed();
  const first = state.page * PAGE;
  const shown = found.slice(first, first + PAGE);
  document.querySelector("#table tbody").replaceChildren(...shown.map((d) =>
    html("tr", {}, COLUMNS.map(({ style, cell }) => html("td", { class: style }, cell(d))))));
  details.replaceChildren(...shown.map(card));
  const place = found.length
    ? `${count(first + 1)} to ${count(first + shown.length)} of ${count(found.length)}`
    : "No dataset matches.";
  for (const pager of document.querySelectorAll(".pager")) {
    pager.replaceChildren(html("span", { class: "muted", role: "status" }, place));
    if (found.length <= PAGE) continue;
    pager.append(button("Previous", () => turn(-1), first === 0),
      button("Next", () => turn(1), first + PAGE >= found.length));
  }
}

function reveal(name) {
  const position = () => listed().findIndex((d) => d.name === name);
  if (position() < 0) [search.value, subset.value] = ["", "all"];
  const index = position();
  if (index < 0) return;
  render({ page: Math.floor(index / PAGE) });
  details.children[index % PAGE].scrollIntoView();
}

document.addEventListener("click", (event) => {
  const name = event.target.closest("[data-dataset]")?.dataset.dataset;
  if (name === undefined) return;
  event.preventDefault();
  reveal(name);
});
search.oninput = subset.onchange = () => render({ page: 0 });
document.querySelector("#table thead").append(html("tr", {}, COLUMNS.map(heading)));
render({});

const named = new Map(data.datasets.map((d) => [d.name, d]));
const opening = data.opening.map(([name, rank]) => [named.get(name), named.get(name).detail?.causes[rank]])
  .filter(([, cause]) => cause);
document.getElementById("strong")?.append(someOf(opening, 8, "cause",
  ([d, cause]) => group(d, cause, link(d)), data.hasMore && note("Each dataset below lists its own.")));
document.querySelector("#strong summary")?.click();
