// Makes the README's picture of the inspector: the support desk, waiting for a refund's approval.
import { tmpdir } from "node:os";
import { join } from "node:path";
import { withInspector } from "../test/bench/harness/with-inspector.js";

const path = join(import.meta.dirname, "images/inspector.png");
/** Without a key, the desk uses its scripted model. With other books, no order is refunded yet. */
const env = {
  ...process.env,
  ANTHROPIC_API_KEY: "",
  OPENAI_API_KEY: "",
  BOOKS: join(tmpdir(), "no.payments"),
};

async function takePicture(page, url) {
  await page.setViewportSize({ width: 1660, height: 1060 });
  for (const [thread, message, status] of [
    ["ticket-6", "Where is my order A-1002?", "done"],
    ["ticket-7", "A-1001 came broken. Can I have a refund?", "paused"],
  ]) {
    await page.goto(`${url}#thread=${thread}`);
    await page.getByRole("heading", { name: thread }).waitFor();
    await page.getByLabel("Message", { exact: true }).fill(message);
    await page.keyboard.press("Enter");
    await page.locator(`h1 [data-status=${status}]`).waitFor({ timeout: 60_000 });
  }
  await page.locator("main .run-link").click();
  await page.getByRole("option", { name: "billing › model" }).click();
  await page.getByText("State after").waitFor();
  await page.evaluate(() => scrollTo(0, 0));
  await page.screenshot({ path });
}

await withInspector(["examples/desk/graph.ts"], takePicture, env);
