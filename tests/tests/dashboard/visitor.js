// Uses the dashboard in a frame as a visitor would, and writes down what it sees.

const frame = document.body.appendChild(document.createElement("iframe"));
frame.width = "360";
frame.height = "600";

const view = () => /** @type {Window & typeof globalThis} */ (frame.contentWindow);

/**
 * @template {Element} [E=HTMLInputElement]
 * @param {string} selector
 * @returns {E}
 */
function find(selector) {
  const element = view().document.querySelector(selector);
  if (!element) throw new Error(`no ${selector}`);
  return /** @type {E} */ (element);
}

/**
 * Does something that leads to another page, and returns that page's question.
 * @param {() => void} action
 */
async function follow(action) {
  await new Promise((resolve) => {
    frame.onload = resolve;
    action();
  });
  return find("#ask h2").textContent;
}

await follow(() => frame.setAttribute("src", "/"));
for (const details of view().document.querySelectorAll("details")) details.open = true;
const loaded = {
  overflow: find("html").scrollWidth - find("html").clientWidth,
  fetched: view().performance.getEntriesByType("resource").length,
  sheets: view().document.styleSheets.length,
  peers: find("dd").textContent,
};

find("#from").focus();
find("#from").value = "Nairobi";
view().scrollTo(0, 300);
await fetch("/join");
await new Promise((resolve) => setTimeout(resolve, 40_000));
const refreshed = {
  peers: find("dd").textContent,
  typed: find("#from").value,
  focused: view().document.activeElement?.id,
  open: find("#prefixes").hasAttribute("open"),
  scroll: view().scrollY,
};

const submitted = await follow(() => find("button").click());

const clicked = await follow(() => {
  /** @type {SVGSVGElement} */
  const map = find("[data-pick]");
  const { x, y } = new DOMPoint(491, 99.7).matrixTransform(map.getScreenCTM() ?? undefined);
  map.dispatchEvent(new (view().PointerEvent)("click", { bubbles: true, clientX: x, clientY: y }));
});

const keyed = await follow(() => {
  for (const key of ["ArrowLeft", "ArrowLeft", "ArrowDown", "Enter"]) {
    const press = new (view().KeyboardEvent)("keydown", { bubbles: true, key });
    find("[data-pick][tabindex]").dispatchEvent(press);
  }
});

const notes = document.body.appendChild(document.createElement("pre"));
notes.textContent = JSON.stringify({ loaded, refreshed, submitted, clicked, keyed });
