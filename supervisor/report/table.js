// A table that sorts, and that shows a page at a time so that its length costs nothing.

const collator = new Intl.Collator("en", { numeric: true });

const numeric = (title, value, show = showCount) => ({ title, value, show, className: "number" });

// A column is { title, value(row), show(value, row)?, className? }.
class SortableTable {
  constructor(section, columns, rows, onOpen, pageRows = 100) {
    Object.assign(this, { columns, rows, onOpen, pageRows, accepts: () => true });
    this.nav = section.querySelector("nav");
    this.body = element("tbody");
    this.heads = columns.map((column) => {
      const head = element("th", { className: column.className === "number" ? "number" : "" });
      head.append(element("button", {}, column.title));
      head.onclick = () => this.sortBy(column, head);
      return head;
    });
    const header = element("thead", {}, element("tr", {}, ...this.heads));
    section.querySelector("table").append(header, this.body);
    this.filter(this.accepts);
  }

  sortBy(column, head) {
    const sign = head.ariaSort === "ascending" ? -1 : 1;
    for (const other of this.heads) other.ariaSort = null;
    head.ariaSort = sign > 0 ? "ascending" : "descending";
    const compare = column.className === "number" ? (a, b) => a - b : collator.compare;
    this.rows.sort((a, b) => sign * compare(column.value(a), column.value(b)));
    this.filter(this.accepts);
  }

  filter(accepts) {
    this.accepts = accepts;
    this.shown = this.rows.filter(accepts);
    this.turnTo(0);
  }

  turnTo(first) {
    const page = this.shown.slice(first, first + this.pageRows);
    this.body.replaceChildren(...page.map((row) => this.render(row)));
    const button = (text, to) =>
      element(
        "button",
        { disabled: to < 0 || to >= this.shown.length, onclick: () => this.turnTo(to) },
        text,
      );
    const range = `${showCount(first + 1)} to ${showCount(first + page.length)}`;
    this.nav?.replaceChildren(
      element("span", {}, page.length ? `${range} of ${showCount(this.shown.length)}` : "None"),
      button("Previous", first - this.pageRows),
      button("Next", first + this.pageRows),
    );
  }

  render(row) {
    const cells = this.columns.map(({ value, show = String, className = "" }) =>
      element("td", { className }, show(value(row), row)),
    );
    const line = element("tr", {}, ...cells);
    if (this.onOpen) {
      line.tabIndex = 0;
      line.onclick = () => this.onOpen(row);
      line.onkeydown = (event) => {
        if (event.key !== "Enter") return;
        event.preventDefault();
        this.onOpen(row);
      };
    }
    return line;
  }
}
