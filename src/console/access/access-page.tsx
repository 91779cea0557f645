import type { VNode } from "preact";
import { link } from "../lib/router.ts";
import { IdentitiesTab } from "../providers/identities-tab.tsx";
import { MappingsTab } from "../providers/mappings-tab.tsx";
import { ProvidersTab } from "../providers/providers-tab.tsx";
import { NotFound } from "../shell/not-found.tsx";
import { Page, Tabs } from "../ui/layout.tsx";
import { ConfigurationTab } from "./configuration-tab.tsx";
import { GroupsTab } from "./groups-tab.tsx";
import { LockoutsCard } from "./lockouts.tsx";
import { RolesTab } from "./roles-tab.tsx";
import { SessionsCard } from "./sessions.tsx";
import { ShareLinksCard } from "./share-links.tsx";
import { TesterTab } from "./tester-tab.tsx";
import { UserPage } from "./user-page.tsx";
import { UsersTab } from "./users-tab.tsx";

function SessionsTab(): VNode {
  return (
    <>
      <SessionsCard whose="all" />
      <LockoutsCard />
    </>
  );
}

const TABS = [
  { segment: "users", text: "Users", Content: UsersTab },
  { segment: "groups", text: "Groups", Content: GroupsTab },
  { segment: "roles", text: "Roles", Content: RolesTab },
  { segment: "tester", text: "Tester", Content: TesterTab },
  { segment: "providers", text: "Providers", Content: ProvidersTab },
  { segment: "mappings", text: "Mapping rules", Content: MappingsTab },
  { segment: "identities", text: "Identities", Content: IdentitiesTab },
  { segment: "sessions", text: "Sessions", Content: SessionsTab },
  { segment: "links", text: "Share links", Content: () => <ShareLinksCard whose="all" /> },
  { segment: "configuration", text: "Configuration", Content: ConfigurationTab },
].map((tab) => ({ ...tab, href: link(["access", tab.segment]) }));

export function AccessPage({ path: [segment = "users", name] }: { path: string[] }): VNode {
  if (segment === "users" && name) return <UserPage key={name} name={name} />;
  const tab = TABS.find((other) => other.segment === segment);
  if (!tab) return <NotFound />;
  return (
    <Page title="Access">
      <Tabs label="Access" tabs={TABS} current={tab.href} />
      <tab.Content />
    </Page>
  );
}
