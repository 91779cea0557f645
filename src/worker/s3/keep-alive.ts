// A long copy would outlast a client's read timeout. As AWS does, the answer then starts with status 200
// and trickles spaces until the result, or an error document, is known.

import { SECOND } from "../../shared/time.ts";
import { utf8 } from "../core/bytes.ts";
import { XML_DECLARATION, xmlResponse } from "./xml/write.ts";

/** Well below the shortest default read timeout among clients, the Java SDK's 30 s. */
export const HEARTBEAT_MS = 10 * SECOND;

export interface XmlAnswer {
  root: string;
  headers: Record<string, string>;
}

export interface SlowWork {
  answer: Promise<XmlAnswer>;
  /** Stands in for the answer's headers if it has to start without them. Null says that it is about to come. */
  earlyHeaders(): Record<string, string> | null;
}

/** Null if the work is not done by then. It goes on all the same. */
export async function within<T>(milliseconds: number, work: Promise<T>): Promise<T | null> {
  const { promise: timeout, resolve } = Promise.withResolvers<null>();
  const timer = setTimeout(() => resolve(null), milliseconds);
  try {
    return await Promise.race([work, timeout]);
  } finally {
    clearTimeout(timer);
  }
}

/** `describeFailure` gives the root element for a failure that comes too late for a status. */
export async function keepingAlive(
  { answer, earlyHeaders }: SlowWork,
  knownHeaders: Record<string, string>,
  describeFailure: (error: unknown) => string,
): Promise<Response> {
  const early = (await within(HEARTBEAT_MS, answer)) ? null : earlyHeaders();
  if (!early) {
    const { root, headers } = await answer;
    return xmlResponse(root, { ...knownHeaders, ...headers });
  }

  const outcome = answer.then(({ root }) => root, describeFailure);
  const body = new ReadableStream<Uint8Array>({
    start: (controller) => controller.enqueue(utf8(XML_DECLARATION)),
    async pull(controller): Promise<void> {
      const root = await within(HEARTBEAT_MS, outcome);
      controller.enqueue(utf8(root ?? " "));
      if (root !== null) controller.close();
    },
  });
  // A compressor at the edge would hold the spaces back.
  return new Response(body, {
    headers: {
      ...knownHeaders,
      ...early,
      "content-type": "application/xml",
      "cache-control": "no-transform",
    },
  });
}
