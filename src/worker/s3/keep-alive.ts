// A long copy would outlast a client's read timeout. So, as on AWS, a slow response starts with status 200 and sends
// a space now and then until the result or an error document is known.

import { SECOND } from "../../shared/time.ts";
import { utf8 } from "../core/bytes.ts";
import { XML_DECLARATION, xmlResponse } from "./xml/write.ts";

/** Well below the shortest default read timeout among clients, the Java SDK's 30 s. */
export const HEARTBEAT_MS = 10 * SECOND;

/** The root element of a response, already written, and the response's headers. */
export interface XmlAnswer {
  root: string;
  headers: Record<string, string>;
}

export interface SlowWork {
  answer: Promise<XmlAnswer>;
  /** The headers to send if the response must start before `answer` is known. Null means wait: it is nearly done. */
  earlyHeaders(): Record<string, string> | null;
}

/** The work's result, or null if it takes longer than `milliseconds`. The work is not cancelled. */
export async function resultWithin<T>(milliseconds: number, work: Promise<T>): Promise<T | null> {
  const { promise: timeout, resolve } = Promise.withResolvers<null>();
  const timer = setTimeout(() => resolve(null), milliseconds);
  try {
    return await Promise.race([work, timeout]);
  } finally {
    clearTimeout(timer);
  }
}

/** `errorRoot` writes the error element for a failure that comes after status 200 has been sent. */
export async function keepingAlive(
  { answer, earlyHeaders }: SlowWork,
  knownHeaders: Record<string, string>,
  errorRoot: (error: unknown) => string,
): Promise<Response> {
  const early = (await resultWithin(HEARTBEAT_MS, answer)) ? null : earlyHeaders();
  if (!early) {
    const { root, headers } = await answer;
    return xmlResponse(root, { ...knownHeaders, ...headers });
  }

  const outcome = answer.then(({ root }) => root, errorRoot);
  const body = new ReadableStream<Uint8Array>({
    start: (controller) => controller.enqueue(utf8(XML_DECLARATION)),
    async pull(controller): Promise<void> {
      const root = await resultWithin(HEARTBEAT_MS, outcome);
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
