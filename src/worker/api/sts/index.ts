// AWS's Security Token Service (STS), served at `POST /`, which S3 does not use. See docs/roles.md.

import { echoInXml } from "../../../contract/xml-characters.ts";
import { type ErrorCode, toVarveError, VarveError } from "../../../shared/errors.ts";
import { plainPayload, readVerifiedBody } from "../../auth/index.ts";
import { fromUtf8, KiB } from "../../core/bytes.ts";
import type { Exchange } from "../../core/exchange.ts";
import { discard, untouchedBody } from "../../s3/discard.ts";
import { addFailureToLog } from "../../s3/errors.ts";
import { httpDate } from "../../s3/headers/conditions.ts";
import { handleS3 } from "../../s3/index.ts";
import { element, type XmlFields, xmlResponse } from "../../s3/xml/write.ts";
import { assumeRole, assumeRoleWithWebIdentity, getCallerIdentity } from "./actions.ts";
import { readParameters } from "./parameters.ts";

const NAMESPACE = "https://sts.amazonaws.com/doc/2011-06-15/";
/**
 * Enough for the longest token and policy. Kept small, since the body is read before the caller is authenticated.
 */
const MAX_BODY_BYTES = 64 * KiB;

const ACTIONS = new Map([
  ["AssumeRole", assumeRole],
  ["AssumeRoleWithWebIdentity", assumeRoleWithWebIdentity],
  ["GetCallerIdentity", getCallerIdentity],
]);

/** Where STS has another name for an error than S3 has. */
const CODES: Partial<Record<ErrorCode, string>> = {
  InvalidAccessKeyId: "InvalidClientTokenId",
  InvalidArgument: "ValidationError",
  InvalidToken: "InvalidClientTokenId",
  MalformedPolicy: "MalformedPolicyDocument",
};

export function isForSts({ request, rawPath }: Exchange): boolean {
  return request.method === "POST" && rawPath === "/";
}

function respond({ requestId }: Exchange, root: string, fields: XmlFields, refusal?: VarveError): Response {
  const headers = {
    ...refusal?.headers,
    "cache-control": "no-store",
    "x-amzn-requestid": requestId,
    "x-amz-request-id": requestId,
    date: httpDate(Date.now()),
  };
  return xmlResponse(element(root, { "@xmlns": NAMESPACE, ...fields }), headers, refusal?.status);
}

async function answer(exchange: Exchange): Promise<Response> {
  const body = await readVerifiedBody(plainPayload(exchange.request), MAX_BODY_BYTES);
  // Without an Action this is not an STS request, and S3 answers with its own error.
  if (!/(^|&)Action=/.test(`${exchange.rawQuery}&${fromUtf8(body)}`)) return handleS3(exchange);
  const { Action: name = "", ...parameters } = readParameters(exchange.rawQuery, body);
  const run = ACTIONS.get(name);
  if (!run) throw new VarveError("InvalidAction", `Action must be one of ${[...ACTIONS.keys()].join(", ")}.`);
  exchange.logged.operation = name;
  return respond(exchange, `${name}Response`, {
    [`${name}Result`]: await run({ exchange, action: `sts:${name}`, parameters, body }),
    ResponseMetadata: { RequestId: exchange.requestId },
  });
}

/** Never throws: a failure is answered with STS's error document. */
export function handleSts(exchange: Exchange): Promise<Response> {
  return answer(exchange).catch(async (error: unknown) => {
    addFailureToLog(exchange, error);
    await discard(untouchedBody(exchange.request));
    const refusal = toVarveError(error);
    const { code, message, status } = refusal;
    const fault = {
      Type: status < 500 ? "Sender" : "Receiver",
      Code: CODES[code] ?? code,
      Message: echoInXml(message),
    };
    return respond(exchange, "ErrorResponse", { Error: fault, RequestId: exchange.requestId }, refusal);
  });
}
