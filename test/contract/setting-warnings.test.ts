import { expect, test } from "vitest";
import { headerWarnings, originWarnings, prefixWarnings } from "../../src/contract/setting-warnings.ts";

test.each([
  ["https://example.com/", "Write https://example.com."],
  ["https://*.example.com/app", "Write https://*.example.com."],
  ["example.com", "as in https://example.com"],
  ["localhost:3000", "needs a scheme"],
  ["https://example.com:443", "Write https://example.com."],
  ["https://a.test, https://b.test", "by itself"],
  ["https://bücher.test", "Punycode"],
])("the origin %s is doubted", (origin, advice) => {
  expect(originWarnings([origin])).toEqual([expect.stringContaining(advice)]);
});

test.each([
  "logs/*",
  "*.tmp",
  "/logs",
  "./logs",
  "s3://b/logs",
  "https://host/b/",
  "arn:aws:s3:::b/",
  "a\\b",
  "logs/ ",
])("the prefix %j is doubted", (prefix) => {
  expect(prefixWarnings("lifecycle", [prefix])).toHaveLength(1);
});

test("usual settings are not", () => {
  const origins = [
    "*",
    "null",
    "*.example.com",
    "http*",
    "https://*",
    "http://localhost:443",
    "http://[::1]:8080",
    "tauri://localhost",
  ];
  expect(originWarnings(origins)).toEqual([]);
  expect(prefixWarnings("lifecycle", ["", "logs", "a b/", ".cache/", "sha256:ab"])).toEqual([]);
  expect(headerWarnings(["*", "x-amz-*", "a, b"])).toEqual([expect.stringContaining('"a, b"')]);
});
