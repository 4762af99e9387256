// A cause: a heading that opens to its rows, a plot and its commands. Nothing closed is built.

const FIRST_ROWS = 4;
const badge = (text, style) => html("span", { class: `badge ${style}` }, text);
const note = (text, style = "muted") => Boolean(text) && html("p", { class: style }, text);

function button(text, action, disabled = false) {
  return Object.assign(html("button", { type: "button" }, text), { onclick: action, disabled });
}

function folded(attributes, summary, content) {
  const element = html("details", attributes, html("summary", {}, summary));
  const build = () => element.childElementCount === 1 && element.append(content());
  // A click comes before the browser opens it, and a toggle, such as a search causes, only after.
  element.firstChild.onclick = element.ontoggle = () => void build();
  return element;
}

// The first entries, and a button for the others.
function someOf(entries, first, noun, build, last = null) {
  const shown = entries.length > first + 1 ? first : entries.length;
  const more = button(`Show ${counted(entries.length - shown, `more ${noun}`)}`,
    () => more.replaceWith(...entries.slice(shown).map(build), last || ""));
  return html("div", { class: "causes" }, entries.slice(0, shown).map(build),
    shown < entries.length ? more : last);
}

const command = (text) =>
  html("div", { class: "command" }, html("code", {}, text), html("button", { type: "button" }, "Copy"));

async function copy(box) {
  const [code, control] = box.children;
  getSelection().selectAllChildren(code);
  // A page that is served without TLS has no clipboard, and a browser may refuse it to any.
  const isCopied = await navigator.clipboard?.writeText(code.textContent).then(() => true, () => false);
  control.textContent = isCopied || document.execCommand("copy") ? "Copied" : "Selected";
  setTimeout(() => (control.textContent = "Copy"), 2000);
}
document.addEventListener("click", ({ target }) => target.matches(".command button") && copy(target.parentNode));

function rowsOf(d, cause) {
  const { columns, flagged, ordinary, hidden } = cause.body;
  const told = (...content) =>
    html("tr", { class: "told" }, html("td", { colspan: columns.length }, html("div", {}, content)));
  const entry = (row) => {
    const accept = button("Accept…", () => {
      const box = accept.parentNode.appendChild(command(d.detail.acceptRow + row.row));
      accept.remove();
      copy(box);
    });
    fill(accept, { class: "accept", title: "Copy the command that marks this row as fine" }, []);
    const style = (at) => (row.suspect.includes(at) ? `suspect${at ? " lesser" : ""}`
      : row.related.includes(at) ? "related" : "");
    return html("tbody", { class: "finding" },
      told(accept, cause.strong > 0 && row.severity === "mild" && badge("mild", "muted"),
        row.fresh && badge("new", "flagged"), html("span", { class: "muted" }, `${row.place}: `), row.why[0],
        row.why.length > 1 && html("div", { class: "also muted" }, `Also: ${row.why.slice(1).join("; ")}`)),
      html("tr", {}, row.cells.map((cell, at) => html("td", { class: style(at) }, cell || null))));
  };
  const first = flagged.length > FIRST_ROWS + 1 ? FIRST_ROWS : flagged.length;
  const others = html("tbody", { class: "ordinary" }, ordinary.length > 0 && told("Ordinary rows"),
    ordinary.map((cells) => html("tr", {}, cells.map((cell) => html("td", {}, cell)))));
  const unlisted = note([
    cause.rows > flagged.length &&
      `These are the first of ${count(cause.rows)} rows. bp-dask export --table outliers writes them all.`,
    hidden && `${counted(hidden, "column")} not shown.`,
  ].filter(Boolean).join(" "));
  const more = button(`Show ${counted(flagged.length - first, "more row")}`, () => {
    others.before(...flagged.slice(first).map(entry));
    more.replaceWith(unlisted || "");
  });
  return html("div", {},
    html("div", { class: "rows", tabindex: 0 }, html("table", {},
      html("thead", {}, html("tr", {}, columns.map((name) => html("th", { scope: "col" }, name)))),
      flagged.slice(0, first).map(entry), others)),
    first < flagged.length ? fill(more, { class: "rest" }, []) : unlisted);
}

function group(d, cause, source) {
  const some = (n, word) => (n < cause.rows ? `${count(n)} ${word}` : word);
  const summary = [
    html("span", { class: "title" }, `${counted(cause.rows, "row")}: `, html("b", {}, cause.title),
      cause.strong > 0 && badge(some(cause.strong, "strong"), "bad"),
      cause.fresh > 0 && badge(some(cause.fresh, "new"), "flagged")),
    html("span", { class: "source" }, source),
    html("span", { class: `instance${cause.body ? "" : " alone"}` }, `${cause.example} · ${cause.place}`),
  ];
  return folded({ class: "group" }, summary, () => html("div", { class: "inside" },
    cause.body && [rowsOf(d, cause), evidence(cause.body)],
    html("div", { class: "act" },
      !cause.body && [note("Its rows are left out to keep this file small. This lists them:"), command(d.detail.show)],
      note("If this is fine in this column, now and in later deliveries:"), command(cause.accept))));
}
