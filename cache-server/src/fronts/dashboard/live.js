// Keeps the figures fresh, and lets the visitor pick a place. The page works without it.

const REFRESH_MS = 30_000;
/** In the map's units, of which it is about 1,000 wide. */
const KEY_STEP = 10;
/** @type {Record<string, [number, number] | undefined>} */
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

/**
 * Replaces parts of this page by those of a fresh one, and keeps what the visitor has opened.
 * @param {Document} fresh
 * @param {string[]} ids
 */
function replace(fresh, ids) {
  const { scrollX, scrollY } = window;
  const focused = document.activeElement?.closest("details")?.id;
  for (const details of document.querySelectorAll("details")) {
    fresh.getElementById(details.id)?.toggleAttribute("open", details.open);
  }
  for (const id of ids) {
    const [part, next] = [document.getElementById(id), fresh.getElementById(id)];
    if (next && !next.isEqualNode(part)) part?.replaceWith(next);
  }
  if (focused) {
    document.getElementById(focused)?.querySelector("summary")?.focus({ preventScroll: true });
  }
  offerPicking();
  scrollTo(scrollX, scrollY);
}

async function refresh() {
  if (document.hidden) return;
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(REFRESH_MS) });
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    if (!fresh.getElementById("report")) throw new Error(`status ${response.status}`);
    // Wait while the visitor selects text to copy.
    if (getSelection()?.isCollapsed === false) return;
    // The form and its answer stay as they are.
    const ask = document.querySelector("form") ? [] : ["ask"];
    replace(fresh, ["header", "summary", "report", ...ask]);
  } catch {
    document.getElementById("stale")?.removeAttribute("hidden");
  }
}

function offerPicking() {
  document.getElementById("how-to-pick")?.removeAttribute("hidden");
  const map = document.querySelector("#ask [data-pick]");
  map?.setAttribute("tabindex", "0");
  map?.setAttribute("role", "application");
  map?.setAttribute("aria-describedby", "how-to-pick");
}

/**
 * @param {number} x
 * @param {number} y
 */
function askFrom(x, y) {
  const show = document.querySelector("input")?.value ?? "";
  location.search = `${new URLSearchParams({ show, at: `${x.toFixed(1)},${y.toFixed(1)}` })}`;
}

document.addEventListener("click", (event) => {
  if (!(event.target instanceof Element) || event.target.closest("a")) return;
  const map = event.target.closest("[data-pick]");
  if (!(map instanceof SVGSVGElement)) return;
  const point = new DOMPoint(event.clientX, event.clientY);
  const { x, y } = point.matrixTransform(map.getScreenCTM()?.inverse());
  askFrom(x, y);
});

document.addEventListener("keydown", (event) => {
  const map = event.target;
  const cursor = map instanceof SVGSVGElement && map.querySelector(".cursor");
  if (!(cursor instanceof SVGCircleElement) || event.altKey) return;
  const [x, y, arrow] = [cursor.cx.baseVal, cursor.cy.baseVal, ARROWS[event.key]];
  if (event.key === "Enter") askFrom(x.value, y.value);
  if (!arrow) return;
  event.preventDefault();
  x.value += arrow[0] * KEY_STEP;
  y.value += arrow[1] * KEY_STEP;
});

document.addEventListener("visibilitychange", refresh);
setInterval(refresh, REFRESH_MS);
offerPicking();
