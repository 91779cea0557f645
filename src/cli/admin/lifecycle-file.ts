// Lifecycle rules as people have them: S3's XML, or the JSON of `aws s3api`.

import { writeXml, type XmlValue } from "../../contract/xml.ts";
import { usageError } from "../arguments.ts";
import type { Context } from "../context.ts";
import { parseJson, readInputFile } from "./input.ts";

/** The AWS CLI prints this beside the rules. In S3 it is a header. */
const NOT_IN_XML = "TransitionDefaultMinimumObjectSize";

/** The JSON uses the XML's names, except that repeated elements become a list: `Rules` for `<Rule>`. */
function toXmlValue(value: unknown, file: string): XmlValue {
  if (Array.isArray(value)) return value.map((item) => toXmlValue(item, file));
  if (typeof value === "string" || typeof value === "number" || typeof value === "boolean") return value;
  if (value === null || value === undefined) throw usageError(`${file} holds a null. Leave that field out.`);
  const fields = Object.entries(value).filter(([name]) => name !== NOT_IN_XML);
  return Object.fromEntries(
    fields.map(([name, item]) => {
      if (!/^[a-z]+$/i.test(name))
        throw usageError(`"${name}" in ${file} is not a field of lifecycle rules.`);
      return [Array.isArray(item) ? name.replace(/s$/, "") : name, toXmlValue(item, file)];
    }),
  );
}

export async function readLifecycleFile(context: Context, file: string): Promise<string> {
  const text = (await readInputFile(context, file)).trim();
  if (text.startsWith("<")) return text.replace(/^<\?xml[^>]*>/, "");
  return writeXml("LifecycleConfiguration", toXmlValue(parseJson(text, file), file));
}
