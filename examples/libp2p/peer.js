// A stock libp2p peer that finds others through a nearpeer cache, and dials them by id.
import { noise } from "@chainsafe/libp2p-noise";
import { yamux } from "@chainsafe/libp2p-yamux";
import { peerIdFromString } from "@libp2p/peer-id";
import { ping } from "@libp2p/ping";
import { tcp } from "@libp2p/tcp";
import { multiaddr } from "@multiformats/multiaddr";
import { createLibp2p } from "libp2p";

/** @typedef {{addr: string, data?: string}} Peer */
/** @typedef {{stored: boolean, reason?: string, ttl_s: number, peers: Peer[]}} Answer */

const RETRY_S = 30;
const [cache = "http://127.0.0.1:8080", listenIp = "127.0.0.1"] = process.argv.slice(2);

// No bootstrap list, mDNS or DHT: the cache is the only way to hear of a peer.
const node = await createLibp2p({
  addresses: { listen: [tcpAddress(listenIp, "0")] },
  transports: [tcp()],
  connectionEncrypters: [noise()],
  streamMuxers: [yamux()],
  services: { ping: ping() },
});
const { port } = node.getMultiaddrs()[0].nodeAddress();
node.addEventListener("peer:connect", (event) => console.log(`connected to ${event.detail}`));
console.log(`listening on port ${port} as ${node.peerId}`);
await refresh();

/** Joins and dials the neighbours, and does so again before the entry expires. */
async function refresh() {
  let waitS = RETRY_S;
  try {
    const answer = await join();
    console.log(answer.stored ? "joined" : `not listed: ${answer.reason}`);
    if (answer.stored) waitS = Math.min(answer.ttl_s / 2, 3600);
    await Promise.all(answer.peers.map(dial));
  } catch (error) {
    console.log(`cannot join at ${cache}: ${describe(error)}`);
  }
  setTimeout(refresh, waitS * 1000);
}

/** @returns {Promise<Answer>} */
async function join() {
  const response = await fetch(new URL("/v1/networks/demo/join", cache), {
    method: "POST",
    body: JSON.stringify({ port, data: node.peerId.toString() }),
    signal: AbortSignal.timeout(10_000),
  });
  if (!response.ok) throw new Error(`${response.status} ${await response.text()}`);
  return /** @type {Answer} */ (await response.json());
}

/**
 * Pings the peer, provided that it holds the key of the id that it published.
 * @param {Peer} peer
 */
async function dial({ addr, data = "" }) {
  try {
    // Parsing keeps a stranger's text from adding anything else to the address.
    const id = peerIdFromString(data);
    const colon = addr.lastIndexOf(":");
    const ip = addr.slice(0, colon).replace(/[[\]]/g, "");
    const address = multiaddr(`${tcpAddress(ip, addr.slice(colon + 1))}/p2p/${id}`);
    const connection = await node.dial(address);
    // The handshake proves who answered, but libp2p 2.10 does not compare that with the dialled id.
    if (!connection.remotePeer.equals(id)) {
      await connection.close();
      throw new Error(`it is ${connection.remotePeer}, not ${id}`);
    }
    const rttMs = await node.services.ping.ping(id);
    console.log(`${id} answered a ping in ${rttMs} ms`);
  } catch (error) {
    console.log(`cannot reach ${addr}: ${describe(error)}`);
  }
}

/**
 * @param {string} ip
 * @param {string} port
 */
function tcpAddress(ip, port) {
  return `/${ip.includes(":") ? "ip6" : "ip4"}/${ip}/tcp/${port}`;
}

/**
 * Quotes the error, which may repeat a stranger's text.
 * @param {unknown} error
 */
function describe(error) {
  return JSON.stringify(String(error instanceof Error && error.cause ? error.cause : error));
}
