// A service worker that turns a page's stream into an ordinary download, so that the browser writes it to disk as
// it comes. It stores nothing, and sees no request of the console's pages.

import type { FromPage, FromWorker, Offer } from "./messages.ts";

/** TypeScript cannot load its types for service workers beside those for pages. */
interface WorkerScope {
  skipWaiting(): Promise<void>;
  oninstall(): void;
  onmessage(event: MessageEvent<Offer>): void;
  onfetch(event: { request: Request; respondWith(response: Response): void }): void;
}

declare const self: WorkerScope;

const offers = new Map<string, () => Response>();

/** An error in the stream makes the browser mark the download as failed. */
function bodyFrom(port: MessagePort, lock: string): ReadableStream<Uint8Array> {
  const say = (message: FromWorker): void => port.postMessage(message);
  return new ReadableStream(
    {
      start(controller): void {
        const fail = (): void => controller.error(new Error("The page could not finish the file."));
        let ended = false;
        // The lock comes free when the page is done, or is closed.
        void navigator.locks.request(lock, () => ended || fail());
        port.onmessage = ({ data }: MessageEvent<FromPage>): void => {
          if (data === "failed") fail();
          else if (data !== "end") controller.enqueue(data);
          else {
            ended = true;
            controller.close();
            say("saved");
          }
        };
      },
      pull: () => say("more"),
      cancel: () => say("cancelled"),
    },
    { highWaterMark: 0 },
  );
}

self.oninstall = () => void self.skipWaiting();

self.onmessage = ({ data, ports: [port] }) => {
  // A message without a port only keeps this worker from being stopped as idle.
  if (!port) return;
  offers.set(data.path, () => new Response(bodyFrom(port, data.path), { headers: data.headers }));
  port.postMessage("ready" satisfies FromWorker);
};

self.onfetch = (event) => {
  const { pathname } = new URL(event.request.url);
  const respond = offers.get(pathname);
  offers.delete(pathname);
  if (respond) event.respondWith(respond());
};
