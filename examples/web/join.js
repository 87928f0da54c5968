/** @typedef {{stored: boolean, reason?: string, peers: {addr: string, data?: string}[]}} Answer */
const cache = new URLSearchParams(location.search).get("cache") ?? "http://127.0.0.1:8080";
const output = /** @type {HTMLElement} */ (document.querySelector("pre"));
// A page cannot listen, so its port only tells the tabs of one address apart.
const entry = { port: 1024 + Math.floor(Math.random() * 60000), data: "a web page" };

try {
  const request = { method: "POST", body: JSON.stringify(entry) };
  const response = await fetch(new URL("/v1/networks/demo/join", cache), request);
  if (!response.ok) throw new Error((await response.json()).detail);
  /** @type {Answer} */
  const answer = await response.json();
  const status = answer.stored ? "Joined." : `Not listed: ${answer.reason}`;
  const peers = answer.peers.map((peer) => `${peer.addr} ${JSON.stringify(peer.data ?? "")}`);
  // Strangers wrote `data`, so it must never go into innerHTML.
  output.textContent = [status, ...peers].join("\n");
} catch (error) {
  output.textContent = `${error}\nIs ${cache} up, with --allow-origin ${location.origin}?`;
}
