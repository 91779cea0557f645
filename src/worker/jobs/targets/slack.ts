/** Slack refuses a longer text in a section. */
const MAX_TEXT = 2900;

/** These three are all that Slack has escapes for. Without them, `<!channel>` in a name would ring everyone. */
function escaped(text: string): string {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

/** For an incoming webhook. Markup, mentions and links are off, so a name or a quoted answer stays text. */
export function slackMessage(title: string, message: string): object {
  const text = escaped(`Varve: ${title}. ${message}`).slice(0, MAX_TEXT).toWellFormed();
  return {
    text,
    mrkdwn: false,
    unfurl_links: false,
    blocks: [{ type: "section", text: { type: "plain_text", text, emoji: false } }],
  };
}
