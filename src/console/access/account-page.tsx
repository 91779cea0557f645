import type { VNode } from "preact";
import { useSession } from "../session/session.ts";
import { Card, Page } from "../ui/layout.tsx";
import { type Fact, Facts } from "../ui/values.tsx";
import { KeysCard } from "./keys-card.tsx";
import { RuleSummary } from "./rule-summary.tsx";
import { SessionsCard } from "./sessions.tsx";
import { ShareLinksCard } from "./share-links.tsx";

export function AccountPage(): VNode {
  const { name, kind, admin, rules, groups, may_manage_keys, authenticated } = useSession();
  const groupFacts = groups.map(
    (group): Fact => [
      `Group ${group.name}`,
      group.rules.length > 0 ? <RuleSummary rules={group.rules} /> : "No rules",
    ],
  );
  return (
    <Page title="Account">
      <Card title={name}>
        <Facts
          facts={[
            ["Role", kind === "root" ? "Root: may do everything" : admin ? "Administrator" : "User"],
            ["Own rules", rules.length > 0 && <RuleSummary rules={rules} />],
            ...groupFacts,
          ]}
        />
      </Card>
      {kind === "user" && may_manage_keys && <KeysCard route={["keys"]} />}
      {authenticated && <SessionsCard whose="own" />}
      {authenticated && <ShareLinksCard whose="own" />}
    </Page>
  );
}
