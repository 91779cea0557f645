// The page's side of saving a stream. Chunks are made only as the browser asks for them.

import { escapeComponent } from "../../client/paths.ts";
import { keepTabOpen } from "../lib/unsaved.ts";
import { type FromPage, type FromWorker, type Offer, SAVE_FOLDER } from "./messages.ts";

const WORKER_URL = "/_/assets/save.js";
/** Browsers stop a service worker after 30 seconds without an event. */
const KEEP_ALIVE_MS = 10_000;
/** The frame that started a download must outlast the browser's question where to save it. */
const KEEP_FRAME_MS = 5 * 60_000;

const UNAVAILABLE =
  "This browser cannot save a zip here. It takes HTTPS, and service workers must be allowed.";

/** Not in every browser, nor in TypeScript's types. A policy's result stands wherever a URL does. */
declare const trustedTypes:
  | {
      createPolicy(
        name: string,
        rules: { createScriptURL(): string },
      ): { createScriptURL(url: string): string };
    }
  | undefined;

function workerUrl(): string {
  if (typeof trustedTypes === "undefined") return WORKER_URL;
  return trustedTypes.createPolicy("save", { createScriptURL: () => WORKER_URL }).createScriptURL(WORKER_URL);
}

async function activeWorker(): Promise<ServiceWorker> {
  if (!("serviceWorker" in navigator)) throw new Error(UNAVAILABLE);
  const registration = await navigator.serviceWorker
    .register(workerUrl(), { scope: SAVE_FOLDER })
    .catch(() => null);
  const worker = registration?.installing ?? registration?.waiting ?? registration?.active;
  while (worker && worker.state !== "activated" && worker.state !== "redundant") {
    await new Promise((changed) => worker.addEventListener("statechange", changed, { once: true }));
  }
  if (worker?.state !== "activated") throw new Error(UNAVAILABLE);
  return worker;
}

export type Saving = "saved" | "cancelled";

function serve(worker: ServiceWorker, offer: Offer, chunks: AsyncIterator<Uint8Array>): Promise<Saving> {
  const { port1: port, port2: workersPort } = new MessageChannel();
  const say = (message: FromPage): void => port.postMessage(message);
  const frame = Object.assign(document.createElement("iframe"), { hidden: true, src: offer.path });
  return new Promise<Saving>((resolve, reject) => {
    const fail = (error: unknown): void => {
      say("failed");
      reject(error);
    };
    // A download fires no `load`. So the frame has loaded the server's 404, and the service worker never got
    // the request.
    frame.onload = () => fail(new Error(UNAVAILABLE));
    port.onmessage = ({ data }: MessageEvent<FromWorker>): void => {
      if (data === "ready") document.body.append(frame);
      else if (data !== "more") resolve(data);
      else {
        frame.onload = null;
        chunks.next().then(({ done, value }) => say(done ? "end" : value), fail);
      }
    };
    worker.postMessage(offer, [workersPort]);
  }).finally(() => setTimeout(() => frame.remove(), KEEP_FRAME_MS));
}

export async function saveStream(
  file: { name: string; type: string; length: number },
  chunks: AsyncGenerator<Uint8Array>,
): Promise<Saving> {
  const worker = await activeWorker();
  const offer = {
    path: SAVE_FOLDER + crypto.randomUUID(),
    headers: {
      "content-type": file.type,
      "content-length": String(file.length),
      "content-disposition": `attachment; filename*=UTF-8''${escapeComponent(file.name)}`,
      "x-content-type-options": "nosniff",
    },
  };
  const letTabClose = keepTabOpen();
  const timer = setInterval(() => worker.postMessage(null), KEEP_ALIVE_MS);
  try {
    return await navigator.locks.request(offer.path, () => serve(worker, offer, chunks));
  } finally {
    clearInterval(timer);
    letTabClose();
    await chunks.return(undefined);
  }
}
