// S3's error document, and the errors that many operations throw.

import { echoInXml } from "../../contract/xml-characters.ts";
import { hasCode, toVarveError, VarveError } from "../../shared/errors.ts";
import { describeError } from "../../shared/log.ts";
import type { Exchange } from "../core/exchange.ts";
import { UNDISCLOSED_DAMAGE } from "../store/storage-report.ts";
import { isControlCall } from "./s3-control.ts";
import { element, xmlResponse } from "./xml/write.ts";

export function invalidArgument(name: string, value: string, message: string): VarveError {
  return new VarveError("InvalidArgument", message, {
    details: { ArgumentName: name, ArgumentValue: value },
  });
}

export function notImplemented(what: string, advice = ""): VarveError {
  return new VarveError("NotImplemented", `Varve does not implement ${what}. ${advice}`.trim());
}

/**
 * Replaces the message of a `DataDamaged` error, which names blobs and references, because S3 never shows the stored
 * form. The log and a verification still give the details.
 */
export function withoutStoredForm(error: unknown): unknown {
  return hasCode(error, "DataDamaged")
    ? new VarveError(error.code, UNDISCLOSED_DAMAGE, { cause: error })
    : error;
}

/** Adds the error's code to the request's log line, and its causes if it is a server error. */
export function addFailureToLog({ logged }: Exchange, error: unknown): void {
  const { code, status } = toVarveError(error);
  logged.code = code;
  if (status >= 500 && code !== "NotImplemented") logged.error = describeError(error);
}

export function errorElement(error: unknown, requestId: string): string {
  const { code, message, details } = toVarveError(error);
  const said = Object.entries({ Message: message, ...details }).map(([name, text]) => [
    name,
    echoInXml(text),
  ]);
  return element("Error", { Code: code, ...Object.fromEntries(said), RequestId: requestId });
}

/** Any failure as S3's error document. The answer to a HEAD has no body, so headers name the cause too. */
export function s3ErrorResponse(error: unknown, request: Request, requestId: string): Response {
  const { code, message, status, headers } = toVarveError(error);
  const common = { ...headers, "x-amz-request-id": requestId };
  if (request.method !== "HEAD") {
    const root = errorElement(error, requestId);
    // S3 Control's clients look for the error one level down.
    return xmlResponse(
      isControlCall(request) ? `<ErrorResponse>${root}</ErrorResponse>` : root,
      common,
      status,
    );
  }
  const cause = { "x-amz-error-code": code, "x-amz-error-message": message.replace(/[^ -~]/g, "?") };
  return new Response(null, { status, headers: { ...common, ...cause, "content-type": "application/xml" } });
}
