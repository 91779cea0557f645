import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { MappingRule, Preview } from "../../contract/sign-in.ts";
import { send } from "../lib/api.ts";
import { useDraft } from "../lib/draft.ts";
import { messageOf } from "../lib/format.ts";
import { Badge, Notice } from "../ui/feedback.tsx";
import { CodeField, type Options, SelectField } from "../ui/fields.tsx";
import { Form } from "../ui/form.tsx";

const SAMPLE_CLAIMS = JSON.stringify(
  { email: "someone@example.com", email_verified: true, groups: ["engineering"] },
  null,
  2,
);

function parseClaims(text: string): unknown {
  try {
    return JSON.parse(text.trim());
  } catch (cause) {
    throw new Error(`The claims are not JSON: ${messageOf(cause)}`, { cause });
  }
}

function Outcome({ preview: { admitted, groups, rules } }: { preview: Preview }): VNode {
  return (
    <>
      {admitted ? (
        <Notice tone={groups.length > 0 ? "good" : "neutral"}>
          {groups.length > 0
            ? `This person joins: ${groups.join(", ")}`
            : "This person can sign in, and joins no group."}
        </Notice>
      ) : (
        <Notice tone="warn">The provider's allowed domains turn this person away.</Notice>
      )}
      {rules.map(({ matched, reason }, index) => (
        <p key={index}>
          <Badge tone={matched ? "good" : "neutral"}>Rule {index + 1}</Badge> {reason}
        </p>
      ))}
    </>
  );
}

export function MappingPreview({
  rules,
  providers,
}: {
  rules: MappingRule[];
  providers: Options<string | null>;
}): VNode {
  const [draft, bind] = useDraft<{ provider: string | null; claims: string }>({
    provider: null,
    claims: SAMPLE_CLAIMS,
  });
  const [shown, setShown] = useState<{ preview: Preview; rules: MappingRule[] } | null>(null);

  async function run(): Promise<void> {
    setShown(null);
    const request = { provider: draft.provider, claims: parseClaims(draft.claims), rules };
    setShown({ preview: await send<Preview>("POST", ["admin", "mapping-rules", "preview"], request), rules });
  }

  return (
    <>
      <Form action="Preview" onSubmit={run}>
        <SelectField label="Signing in through" options={providers} {...bind("provider")} />
        <CodeField label="Claims" rows={7} required {...bind("claims")} />
      </Form>
      {shown?.rules === rules && <Outcome preview={shown.preview} />}
    </>
  );
}
