// PutBucketCors, GetBucketCors and DeleteBucketCors.

import { VarveError } from "../../../shared/errors.ts";
import type { CorsRule } from "../../store/model.ts";
import { readText } from "../body.ts";
import { isHeaderName } from "../headers/attributes.ts";
import { MAX_CORS_RULES } from "../limits.ts";
import { bucketOperation } from "../operation.ts";
import { malformedXml, parseDocument, type XmlNode } from "../xml/read.ts";
import { rootElement, xmlResponse } from "../xml/write.ts";
import { notConfigured, saveConfig } from "./configuration.ts";

const METHODS = ["GET", "PUT", "HEAD", "POST", "DELETE"];

function refuseUnless(values: string[], fits: (value: string) => boolean, rule: string): string[] {
  const unfit = values.find((value) => !fits(value));
  if (unfit !== undefined) throw new VarveError("InvalidRequest", `${rule}, not "${unfit}".`);
  return values;
}

function readRule(node: XmlNode): CorsRule {
  node.only("ID", "AllowedOrigin", "AllowedMethod", "AllowedHeader", "ExposeHeader", "MaxAgeSeconds");
  const words = (name: string): string[] => node.all(name).map((child) => child.word());
  const patterns = (name: string): string[] =>
    refuseUnless(words(name), (text) => text.split("*").length <= 2, `${name} can have one wildcard at most`);
  const rule = {
    id: node.optional("ID")?.text,
    allowedOrigins: patterns("AllowedOrigin"),
    allowedMethods: refuseUnless(
      words("AllowedMethod"),
      (method) => METHODS.includes(method),
      `AllowedMethod must be one of ${METHODS.join(", ")}`,
    ),
    allowedHeaders: patterns("AllowedHeader"),
    exposeHeaders: refuseUnless(words("ExposeHeader"), isHeaderName, "ExposeHeader must be a header's name"),
    maxAgeSeconds: node.optional("MaxAgeSeconds")?.integer(),
  };
  if (rule.allowedOrigins.length === 0 || rule.allowedMethods.length === 0) {
    throw malformedXml("<CORSRule> needs <AllowedOrigin> and <AllowedMethod>.");
  }
  return rule;
}

export function corsFromXml(text: string): CorsRule[] {
  const rules = parseDocument(text, "CORSConfiguration").only("CORSRule").all("CORSRule");
  if (rules.length === 0 || rules.length > MAX_CORS_RULES) {
    throw malformedXml(`<CORSConfiguration> holds 1 to ${MAX_CORS_RULES} rules.`);
  }
  return rules.map(readRule);
}

export function corsToXml(rules: readonly CorsRule[]): string {
  const CORSRule = rules.map((rule) => ({
    ID: rule.id,
    AllowedOrigin: rule.allowedOrigins,
    AllowedMethod: rule.allowedMethods,
    AllowedHeader: rule.allowedHeaders,
    ExposeHeader: rule.exposeHeaders,
    MaxAgeSeconds: rule.maxAgeSeconds,
  }));
  return rootElement("CORSConfiguration", { CORSRule });
}

export const putBucketCors = bucketOperation({
  action: "s3:PutBucketCORS",
  run: async (call) => saveConfig(call, { cors: corsFromXml(await readText(call)) }, 200),
});

export const getBucketCors = bucketOperation({
  action: "s3:GetBucketCORS",
  run({ bucket }): Response {
    if (!bucket.config.cors) throw notConfigured(bucket, "NoSuchCORSConfiguration", "CORS rules");
    return xmlResponse(corsToXml(bucket.config.cors));
  },
});

export const deleteBucketCors = bucketOperation({
  action: "s3:PutBucketCORS",
  run: (call) => saveConfig(call, { cors: null }, 204),
});
