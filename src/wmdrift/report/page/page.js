// This script saves tables, names the dots of plots, flicks between scans, and writes the lines of `exclude`.
(() => {
  const selectAll = (selector, root = document) => [...root.querySelectorAll(selector)];

  // Return a cell's text for a TSV file. A spreadsheet must read numbers as numbers, and must not run text as a formula.
  function cellText(element) {
    const text = element.innerText.replace(/\u00ad/g, "").replace(/\s+/g, " ").trim();
    const numeric = text.replace(/−/g, "-").replace(/(\d),(?=\d{3})/g, "$1");
    if (!element.matches(".text") && numeric && Number.isFinite(Number(numeric))) return numeric;
    const safe = text.replace(/^(?='*[=+\-@])/, "'");
    return safe.includes('"') ? `"${safe.replace(/"/g, '""')}"` : safe;
  }

  for (const table of selectAll("table[data-name]")) {
    const button = Object.assign(document.createElement("button"), { className: "save", textContent: "Save this table" });
    button.onclick = () => {
      const lines = [...table.rows].map((row) => [...row.cells].map(cellText).join("\t") + "\n");
      const href = URL.createObjectURL(new Blob(["\ufeff", ...lines], { type: "text/tab-separated-values" }));
      const download = table.dataset.name.trim().replace(/[^\p{L}\p{N}]+/gu, "_") + ".tsv";
      Object.assign(document.createElement("a"), { href, download }).click();
    };
    table.parentElement.after(button);
  }

  for (const plot of selectAll(".dots")) {
    const nameMark = (mark) => {
      plot.querySelector(".named")?.classList.remove("named");
      mark.classList.add("named");
      plot.nextElementSibling.querySelector("output").value = `· ${mark.textContent}`;
    };
    plot.onpointerover = ({ target }) => {
      if (target.matches("g path")) nameMark(target);
    };
    plot.onkeydown = (event) => { // the marks are in the order of their values
      const step = { ArrowUp: 1, ArrowRight: 1, ArrowDown: -1, ArrowLeft: -1 }[event.key];
      const marks = selectAll("g path", plot);
      if (!step || event.altKey || !marks.length) return;
      event.preventDefault();
      const current = marks.findIndex((mark) => mark.matches(".named"));
      const first = step > 0 ? 0 : -1; // with no mark named yet, start at one of the ends
      nameMark(marks.at((current < 0 ? first : current + step) % marks.length));
    };
  }

  for (const button of selectAll(".flick")) {
    button.onclick = () => button.setAttribute("aria-pressed", button.getAttribute("aria-pressed") !== "true");
  }

  addEventListener("beforeprint", () => {
    const closed = selectAll("details:not([open])");
    for (const details of closed) details.open = true;
    addEventListener("afterprint", () => closed.forEach((details) => (details.open = false)), { once: true });
  });

  const textArea = $("exclude");
  if (!textArea) return; // a study of tract profiles has no scans to tick
  function writeExclusions() {
    const ticked = selectAll("[data-who]:checked").map(({ dataset }) => [dataset.who, dataset.reason]);
    const entries = [...Object.entries(JSON.parse(textArea.dataset.earlier)), ...ticked];
    const rows = entries.map((entry) => `  ${entry.map((text) => JSON.stringify(text)).join(": ")}\n`);
    textArea.value = rows.length ? "exclude:\n" + rows.join("") : "";
    $("copied").value = "";
  }
  for (const box of selectAll("[data-who]")) box.onchange = writeExclusions;
  writeExclusions();
  addEventListener("pageshow", () => setTimeout(writeExclusions)); // after the browser has restored the ticks
  $("copy").onclick = () => {
    textArea.select();
    if (!textArea.value) $("copied").value = "Tick a scan first.";
    else $("copied").value = document.execCommand("copy") ? "Copied." : "Press Ctrl+C to copy.";
  };
})();
