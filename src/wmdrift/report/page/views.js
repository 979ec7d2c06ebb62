// One test is in view at a time. The address names it, and the cluster that the cursor is in.
(() => {
  if (!data.views.length) return;
  const KEYS = ["analysis", "contrast", "measure", "result"];
  const viewer = $("planes") && window.DecompressionStream ? openViewer() : Promise.resolve(() => $("planes")?.remove());
  const opening = document.querySelector(".places a")?.hash.slice(1) ?? data.views[0].id;
  let current; // the name of what is in view

  // A name is a view's id, perhaps with a cluster's number after it.
  function parsed(name) {
    const byId = (id) => data.views.find((view) => view.id === id);
    const [, id, cluster] = name.match(/^(.*)-(\d+)$/) ?? [];
    return byId(name) ? [byId(name), 1] : [byId(id), +cluster];
  }

  function show(name) {
    const [view, cluster] = parsed((current = name));
    for (const one of document.querySelectorAll(".current")) one.classList.remove("current");
    const parts = [$(view.id), $(`${view.id}-${cluster}`), $(view.id).querySelector(`[data-cluster="${cluster}"]`)];
    for (const part of parts) part?.classList.add("current");
    let others = data.views;
    for (const key of KEYS) {
      const values = [...new Set(others.map((one) => one[key]))];
      $(`pick-${key}`).replaceChildren(...values.map((value) => new Option(value, value, false, value === view[key])));
      others = others.filter((one) => one[key] === view[key]);
    }
    viewer.then((draw) => draw(view.layer, view.peaks[cluster - 1]));
  }

  const remember = () => history.replaceState({ name: current, top: scrollY }, "");

  function go(name) {
    remember();
    history[name === current && location.hash === `#${name}` ? "replaceState" : "pushState"]({ name }, "", `#${name}`);
    show(name);
  }

  // Take the view that has what was just chosen, and is otherwise most like the last.
  for (const chosen of KEYS) {
    $(`pick-${chosen}`).onchange = () => {
      const same = (view, key) => view[key] === $(`pick-${key}`).value;
      const likeness = (view) => [chosen, ...KEYS].reduce((sum, key) => 2 * sum + same(view, key), 0);
      go(data.views.reduce((best, view) => (likeness(view) > likeness(best) ? view : best)).id);
    };
  }

  addEventListener("click", (event) => {
    const link = event.target.closest("a[href^='#test-']") ?? event.target.closest("tr")?.querySelector(".peak");
    if (event.target.closest("a[href^='#']")) remember();
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    go(link.hash.slice(1));
    $("viewer").scrollIntoView();
    $("planes")?.focus({ preventScroll: true });
  });

  // Return to where the reader was. Only a new address has no state, and leads to the viewer.
  function follow() {
    const linked = parsed(location.hash.slice(1))[0] && location.hash.slice(1);
    const name = history.state?.name ?? linked ?? current ?? opening;
    if (name !== current) show(parsed(name)[0] ? name : opening);
    if (linked && !history.state) setTimeout(() => $("viewer").scrollIntoView());
    const top = history.state?.top;
    if (top !== undefined) setTimeout(() => scrollTo(0, top));
    history.replaceState({ name: current }, "");
  }
  addEventListener("popstate", follow);
  follow();
})();
