// Sorting and filtering. Cells are only ever set as text.
for (const box of document.querySelectorAll(".sortable")) {
  const rows = JSON.parse(box.querySelector("script").textContent);
  const body = box.querySelector("tbody");
  const filter = box.querySelector("input");
  const more = box.querySelector(".more");
  const heads = [...box.querySelectorAll("th")];
  const byName = new Intl.Collator(undefined, { numeric: true }).compare;
  const size = (text) => ({ yes: 1, no: 0 })[text] ?? Number(text.replaceAll(",", ""));
  let limit = body.rows.length;

  function show() {
    const wanted = filter.value.toLowerCase();
    const matches = rows.filter((row) => row[0].toLowerCase().includes(wanted));
    body.replaceChildren();
    for (const row of matches.slice(0, limit)) {
      const line = body.insertRow();
      for (const text of row) line.insertCell().textContent = text;
    }
    const counts = [body.rows.length, matches.length].map((n) => n.toLocaleString("en"));
    box.querySelector("[role=status]").textContent = `Showing ${counts[0]} of ${counts[1]}. `;
    more.hidden = matches.length <= limit;
  }

  heads.forEach((head, column) => {
    head.querySelector("button").addEventListener("click", () => {
      const before = head.getAttribute("aria-sort");
      const rising = before ? before === "descending" : column === 0;
      const way = rising ? 1 : -1;
      heads.forEach((other) => other.removeAttribute("aria-sort"));
      head.setAttribute("aria-sort", rising ? "ascending" : "descending");
      rows.sort((a, b) => {
        if (column === 0) return way * byName(a[0], b[0]);
        const [x, y] = [size(a[column]), size(b[column])];
        return isNaN(x) - isNaN(y) || way * (x - y) || 0; // Cells without a number go last.
      });
      show();
    });
  });
  filter.addEventListener("input", show);
  more.addEventListener("click", () => {
    limit *= 4;
    show();
  });
  box.classList.add("live");
  show();
}
