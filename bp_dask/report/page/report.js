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
  { key: "columns", title: "Columns", style: "number wide", cell: (d) => count(d.columns) },
  { key: "outliers", title: "Outliers", style: "number", cell: (d) => count(d.outliers) },
  hasHistory && { key: "fresh", title: "New", style: "number wide", cell: (d) => count(d.fresh || null) },
  data.datasets.some((d) => d.auc !== null) &&
    { key: "auc", title: "AUC", style: "number wide", cell: (d) => d.auc?.toFixed(3) ?? "" },
  { key: "rate", title: "Rate", style: "number", cell: (d) => percent(d.rate) },
  hasHistory && { title: "By run", style: "history", cell: (d) => sparkline(d.rates, data.times) },
].filter(Boolean);

const link = (d) => html("a", { href: "#details", "data-dataset": d.name }, d.name);
const badge = (text, style) => html("span", { class: `badge ${style}` }, text);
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

function topRows(rows, flagged) {
  const hasIds = rows.some((row) => row.id !== null);
  const reason = ([column, value, typical, share]) =>
    html("span", { class: "reason", title: `${share}% of the row's score` },
      html("span", { class: "share" }, html("span", { style: `width: ${share}%` })),
      html("b", {}, column), ` = ${value} `,
      html("span", { class: "muted" }, typical && `(typical ${typical})`));
  const line = (tag, row, id, score, why) => html("tr", {},
    html(tag, { class: "number", "data-name": "row" }, row),
    hasIds && html(tag, { class: "id", "data-name": "id" }, id),
    html(tag, { class: "number", "data-name": "score" }, score), html(tag, { class: "why" }, why));
  return [
    html("h3", {}, "Top rows ", html("span", { class: "muted" }, `${rows.length} of ${count(flagged)}`)),
    html("table", { class: "top" },
      html("thead", {}, line("th", "Row", "Id", "Score", "Why")),
      html("tbody", {}, rows.map((r) => line("td", String(r.row), r.id, short(r.score),
        [r.fresh && badge("new", "flagged"), ...r.why.map(reason)])))),
  ];
}

function card(d) {
  const article = html("article", { class: "card" }, html("h2", {}, d.name, badges(d)));
  const note = (text, style = "muted") => Boolean(text) && html("p", { class: style }, text);
  if (d.error !== null) return fill(article, {}, [note(d.error, "bad")]);
  article.append(note(`${counted(d.outliers, "outlier")} in ${counted(d.rows, "row")} ` +
    `(${percent(d.rate)}), ${counted(d.columns, "column")} used.`, ""));
  const { detail } = d;
  if (!detail) {
    return fill(article, {}, [note("Plots and rows are left out to keep this file small. " +
      "bp-dask show with --dataset lists the top rows.")]);
  }
  return fill(article, {}, [
    note([
      detail.metrics && `Against the labels: ${detail.metrics}.`,
      detail.leftOut && `Left out: ${detail.leftOut}.`,
      detail.missing && `${counted(detail.missing, "missing value")} filled in.`,
    ].filter(Boolean).join(" ")),
    detail.warnings.map((warning) => note(warning, "notice")),
    html("div", { class: "plots" },
      detail.histogram && histogram(detail.histogram, detail.threshold),
      detail.view && scatter(detail.view, d.rows),
      hasHistory && trend(d.rates, data.times)),
    detail.top.length > 0 && topRows(detail.top, d.outliers),
  ]);
}

function button(text, action, disabled = false) {
  return Object.assign(html("button", { type: "button" }, text), { onclick: action, disabled });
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
