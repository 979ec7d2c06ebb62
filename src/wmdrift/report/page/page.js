// Saving tables, naming the marks of plots, flicking between scans, and the lines of `exclude`.
(() => {
  const all = (selector, root = document) => [...root.querySelectorAll(selector)];

  // A spreadsheet must read numbers as numbers, and must not run anyone's text.
  function cell(element) {
    const text = element.innerText.replace(/\u00ad/g, "").replace(/\s+/g, " ").trim();
    const plain = text.replace(/−/g, "-").replace(/(\d),(?=\d{3})/g, "$1");
    if (!element.matches(".text") && plain && Number.isFinite(Number(plain))) return plain;
    const safe = text.replace(/^(?='*[=+\-@])/, "'");
    return safe.includes('"') ? `"${safe.replace(/"/g, '""')}"` : safe;
  }

  for (const table of all("table[data-name]")) {
    const button = Object.assign(document.createElement("button"), { className: "save", textContent: "Save this table" });
    button.onclick = () => {
      const lines = [...table.rows].map((row) => [...row.cells].map(cell).join("\t") + "\n");
      const href = URL.createObjectURL(new Blob(["\ufeff", ...lines], { type: "text/tab-separated-values" }));
      const download = table.dataset.name.trim().replace(/[^\p{L}\p{N}]+/gu, "_") + ".tsv";
      Object.assign(document.createElement("a"), { href, download }).click();
    };
    table.parentElement.after(button);
  }

  for (const plot of all(".dots")) {
    const name = (mark) => {
      plot.querySelector(".named")?.classList.remove("named");
      mark.classList.add("named");
      plot.nextElementSibling.querySelector("output").value = `· ${mark.textContent}`;
    };
    plot.onpointerover = ({ target }) => target.matches("g path") && name(target);
    plot.onkeydown = (event) => { // the marks are in the order of their values
      const step = { ArrowUp: 1, ArrowRight: 1, ArrowDown: -1, ArrowLeft: -1 }[event.key], marks = all("g path", plot);
      if (!step || event.altKey || !marks.length) return;
      event.preventDefault();
      const now = marks.findIndex((mark) => mark.matches(".named"));
      name(marks.at((now < 0 ? Math.min(step, 0) : now + step) % marks.length));
    };
  }

  for (const button of all(".flick")) {
    button.onclick = () => button.setAttribute("aria-pressed", button.getAttribute("aria-pressed") !== "true");
  }

  addEventListener("beforeprint", () => {
    const closed = all("details:not([open])");
    for (const one of closed) one.open = true;
    addEventListener("afterprint", () => closed.forEach((one) => (one.open = false)), { once: true });
  });

  const lines = $("exclude");
  if (!lines) return; // a study of tract profiles has no scans to tick
  function list() {
    const ticked = all("[data-who]:checked").map(({ dataset }) => [dataset.who, dataset.reason]);
    const entries = [...Object.entries(JSON.parse(lines.dataset.earlier)), ...ticked];
    const rows = entries.map((entry) => `  ${entry.map((text) => JSON.stringify(text)).join(": ")}\n`);
    lines.value = rows.length ? "exclude:\n" + rows.join("") : "";
    $("copied").value = "";
  }
  for (const box of all("[data-who]")) box.onchange = list;
  list();
  addEventListener("pageshow", () => setTimeout(list)); // after the browser has restored the ticks
  $("copy").onclick = () => {
    lines.select();
    $("copied").value = !lines.value ? "Tick a scan first." : document.execCommand("copy") ? "Copied." : "Press Ctrl+C to copy.";
  };
})();
