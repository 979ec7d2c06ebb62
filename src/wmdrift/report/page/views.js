// One test is in view at a time. The address names it, and the cluster that the cursor is in.
(() => {
  if (!data.views.length) return;
  const KEYS = ["analysis", "contrast", "measure", "result"];
  const canShowPlanes = $("planes") && window.DecompressionStream;
  const viewer = canShowPlanes ? openViewer() : Promise.resolve(() => $("planes")?.remove());
  const opening = document.querySelector(".places a")?.hash.slice(1) ?? data.views[0].id;
  let current; // the name of what is in view

  // Return the view and the cluster that a name stands for. A name is a view's id, perhaps with a cluster's number after it.
  function parseName(name) {
    const byId = (id) => data.views.find((view) => view.id === id);
    const [, id, cluster] = name.match(/^(.*)-(\d+)$/) ?? [];
    return byId(name) ? [byId(name), 1] : [byId(id), +cluster];
  }

  function show(name) {
    current = name;
    const [view, cluster] = parseName(name);
    for (const element of document.querySelectorAll(".current")) element.classList.remove("current");
    const parts = [$(view.id), $(`${view.id}-${cluster}`), $(view.id).querySelector(`[data-cluster="${cluster}"]`)];
    for (const part of parts) part?.classList.add("current");
    let candidates = data.views;
    for (const key of KEYS) {
      const values = [...new Set(candidates.map((candidate) => candidate[key]))];
      $(`pick-${key}`).replaceChildren(...values.map((value) => new Option(value, value, false, value === view[key])));
      candidates = candidates.filter((candidate) => candidate[key] === view[key]);
    }
    viewer.then((draw) => draw(view.layer, view.peaks[cluster - 1]));
  }

  const saveState = () => history.replaceState({ name: current, top: scrollY }, "");

  // Show a view, and add it to the history unless the address names it already.
  function go(name) {
    saveState();
    if (name === current && location.hash === `#${name}`) history.replaceState({ name }, "", `#${name}`);
    else history.pushState({ name }, "", `#${name}`);
    show(name);
  }

  // Go to the view that has the option just chosen, and matches the other menus best. Earlier menus count more.
  for (const chosen of KEYS) {
    $(`pick-${chosen}`).onchange = () => {
      const matches = (view, key) => view[key] === $(`pick-${key}`).value;
      const likeness = (view) => [chosen, ...KEYS].reduce((sum, key) => 2 * sum + (matches(view, key) ? 1 : 0), 0);
      go(data.views.reduce((best, view) => (likeness(view) > likeness(best) ? view : best)).id);
    };
  }

  addEventListener("click", (event) => {
    const link = event.target.closest("a[href^='#test-']") ?? event.target.closest("tr")?.querySelector(".peak");
    if (event.target.closest("a[href^='#']")) saveState();
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    go(link.hash.slice(1));
    $("viewer").scrollIntoView();
    $("planes")?.focus({ preventScroll: true });
  });

  // Return to where the reader was. Only a new address has no state, and leads to the viewer.
  function followAddress() {
    const inAddress = location.hash.slice(1);
    const linked = parseName(inAddress)[0] ? inAddress : undefined;
    const name = history.state?.name ?? linked ?? current ?? opening;
    if (name !== current) show(parseName(name)[0] ? name : opening);
    if (linked && !history.state) setTimeout(() => $("viewer").scrollIntoView());
    const top = history.state?.top;
    if (top !== undefined) setTimeout(() => scrollTo(0, top));
    history.replaceState({ name: current }, "");
  }
  addEventListener("popstate", followAddress);
  followAddress();
})();
