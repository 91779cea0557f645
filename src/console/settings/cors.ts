// CORS rules between S3's XML and the form.

import { childrenOf, numberOf, readXml, textOf, textsOf, writeXml } from "../../contract/xml.ts";

export interface CorsRule {
  id: string;
  origins: string[];
  methods: string[];
  headers: string[];
  exposed: string[];
  maxAge: number | null;
}

export function readCors(xml: string | null): CorsRule[] {
  return childrenOf(readXml(xml ?? "") ?? undefined, "CORSRule").map((rule) => ({
    id: textOf(rule, "ID") ?? "",
    origins: textsOf(rule, "AllowedOrigin"),
    methods: textsOf(rule, "AllowedMethod"),
    headers: textsOf(rule, "AllowedHeader"),
    exposed: textsOf(rule, "ExposeHeader"),
    maxAge: numberOf(rule, "MaxAgeSeconds") ?? null,
  }));
}

export function writeCors(rules: CorsRule[]): string | null {
  if (rules.length === 0) return null;
  const lacking = rules.findIndex(({ methods }) => methods.length === 0);
  if (lacking >= 0) throw new Error(`Rule ${lacking + 1} needs at least one method.`);
  return writeXml("CORSConfiguration", {
    CORSRule: rules.map((rule) => ({
      ID: rule.id || undefined,
      AllowedOrigin: rule.origins,
      AllowedMethod: rule.methods,
      AllowedHeader: rule.headers,
      ExposeHeader: rule.exposed,
      MaxAgeSeconds: rule.maxAge ?? undefined,
    })),
  });
}
