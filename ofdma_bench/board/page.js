"use strict";

function sortBy(heading) {
  const now = heading.getAttribute("aria-sort");
  const order = now ? (now === "ascending" ? "descending" : "ascending") : heading.dataset.first;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", order);
  const body = heading.closest("table").tBodies[0];
  const sign = order === "ascending" ? 1 : -1;
  const rows = [...body.rows].sort((first, second) => {
    const [a, b] = [first, second].map((row) => row.cells[heading.cellIndex].dataset);
    const difference = "text" in a ? a.text.localeCompare(b.text, "en", { numeric: true }) : a.value - b.value;
    return sign * difference || first.dataset.row - second.dataset.row;
  });
  body.append(...rows);
}

function highlight(card, row) {
  for (const each of card.querySelectorAll("[data-row]")) {
    each.classList.toggle("lit", each.dataset.row === row);
    each.classList.toggle("dim", row !== undefined && each.dataset.row !== row);
  }
}

for (const heading of document.querySelectorAll("th[data-first]")) {
  heading.addEventListener("click", () => sortBy(heading));
}
for (const card of document.querySelectorAll("article")) {
  card.addEventListener("mouseover", (event) => highlight(card, event.target.closest("[data-row]")?.dataset.row));
  card.addEventListener("mouseleave", () => highlight(card, undefined));
}
