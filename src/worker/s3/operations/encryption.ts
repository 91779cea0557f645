// A bucket's default encryption. AES256 means keys that the provider manages, and R2 always encrypts with such keys.
// Whether Varve encrypts as well depends only on VARVE_ENCRYPTION_KEY, and x-varve-encrypted-by tells the client.

import type { EncryptionRule } from "../../store/model.ts";
import { readText } from "../body.ts";
import { invalidArgument, notImplemented } from "../errors.ts";
import { ENCRYPTION_ADVICE } from "../headers/unsupported.ts";
import { bucketOperation, type Call } from "../operation.ts";
import { malformedXml, parseDocument, type XmlNode } from "../xml/read.ts";
import { rootElement, xmlResponse } from "../xml/write.ts";
import { notConfigured, saveConfig } from "./configuration.ts";

const ROOT = "ServerSideEncryptionConfiguration";
const BY_DEFAULT = "ApplyServerSideEncryptionByDefault";

function readAlgorithm(node: XmlNode): "AES256" {
  const algorithm = node.only("SSEAlgorithm", "KMSMasterKeyID").required("SSEAlgorithm");
  if (algorithm.word().startsWith("aws:kms")) throw notImplemented("KMS keys", ENCRYPTION_ADVICE);
  const keyId = node.optional("KMSMasterKeyID")?.word();
  if (keyId) throw invalidArgument("KMSMasterKeyID", keyId, "A KMS key cannot go with AES256.");
  return algorithm.oneOf("AES256");
}

export function encryptionFromXml(text: string): EncryptionRule {
  const rule = parseDocument(text, ROOT).only("Rule").required("Rule");
  const byDefault = rule.only(BY_DEFAULT, "BucketKeyEnabled", "BlockedEncryptionTypes").optional(BY_DEFAULT);
  const blocked = rule.optional("BlockedEncryptionTypes")?.only("EncryptionType").all("EncryptionType");
  if (!byDefault && !blocked) throw malformedXml(`<Rule> needs <${BY_DEFAULT}>.`);
  return {
    ...(byDefault && { algorithm: readAlgorithm(byDefault) }),
    bucketKey: rule.optional("BucketKeyEnabled")?.boolean() ?? false,
    blockedTypes: [...new Set(blocked?.map((type) => type.oneOf("NONE", "SSE-C")))],
  };
}

export function encryptionToXml({ algorithm, bucketKey, blockedTypes }: EncryptionRule): string {
  return rootElement(ROOT, {
    Rule: {
      [BY_DEFAULT]: algorithm && { SSEAlgorithm: algorithm },
      BucketKeyEnabled: bucketKey,
      BlockedEncryptionTypes:
        algorithm && blockedTypes.length === 0 ? null : { EncryptionType: blockedTypes },
    },
  });
}

function encryptedBy({ runtime }: Call): Record<string, string> {
  return { "x-varve-encrypted-by": runtime.settings.encryptionKey ? "r2, varve" : "r2" };
}

export const getBucketEncryption = bucketOperation({
  action: "s3:GetEncryptionConfiguration",
  run(call): Response {
    const { bucket } = call;
    if (bucket.config.encryption)
      return xmlResponse(encryptionToXml(bucket.config.encryption), encryptedBy(call));
    throw notConfigured(bucket, "ServerSideEncryptionConfigurationNotFoundError", "default encryption");
  },
});

export const putBucketEncryption = bucketOperation({
  action: "s3:PutEncryptionConfiguration",
  run: async (call) =>
    saveConfig(call, { encryption: encryptionFromXml(await readText(call)) }, 200, encryptedBy(call)),
});

export const deleteBucketEncryption = bucketOperation({
  action: "s3:PutEncryptionConfiguration",
  run: (call) => saveConfig(call, { encryption: null }, 204),
});
