// Drives the console of a demo server: node console.js URL PASSWORD
// CHROMIUM names the browser if it is not on the path. With SCREENSHOTS, each page is saved in that folder.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { chromium } from "playwright-core";

const [url, password] = process.argv.slice(2);
const executablePath = process.env.CHROMIUM ?? execFileSync("which", ["chromium"], { encoding: "utf8" }).trim();
const browser = await chromium.launch({ executablePath, args: ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"] });
const faults = [];

async function picture(page, name, fullPage = true) {
  if (process.env.SCREENSHOTS) await page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png`, fullPage });
}

async function signIn(login, options = {}) {
  const page = await (await browser.newContext({ baseURL: url, viewport: { width: 1280, height: 800 }, ...options })).newPage();
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("dialog", () => faults.push("a script in a value ran"));
  page.on("console", (message) => message.text().includes("Content Security Policy") && faults.push(message.text()));
  page.on("request", (request) => request.url().startsWith(url) || faults.push(request.url()));
  await page.goto("/console");
  await picture(page, "sign-in");
  await page.getByLabel("Login").fill(login);
  await page.getByLabel("Password").fill(password);
  await page.keyboard.press("Enter");
  await page.getByRole("heading", { name: "Twins", exact: true }).waitFor();
  return page;
}

/** Opens the dialog of that name within `scope`, fills it by label, and sends it. */
async function submit(page, name, fields = {}, scope = page) {
  await scope.getByRole("button", { name, exact: true }).click();
  const dialog = page.getByRole("dialog");
  for (const [label, value] of Object.entries(fields)) {
    const field = dialog.getByLabel(label, { exact: true });
    await (value === true ? field.check() : value.label ? field.selectOption(value) : field.fill(value));
  }
  await picture(page, `dialog-${name.replaceAll(" ", "-")}`, false);
  await Promise.all([page.waitForEvent("load"), dialog.getByRole("button", { name, exact: true }).click()]);
}

const panel = (page, title) => page.locator("section", { has: page.getByRole("heading", { name: title, exact: true }) });
const row = (scope, name) => scope.getByRole("row").filter({ has: scope.page().getByRole("rowheader", { name, exact: true }) });
const cells = (scope, name) => row(scope, name).getByRole("cell").allInnerTexts().then((texts) => texts.map((it) => it.trim()));
const says = async (scope, text) => assert.ok((await scope.innerText()).includes(text), `${text} is not in ${await scope.innerText()}`);

async function shareAndRevoke() {
  const [ann, bo] = [await signIn("ann"), await signIn("bo")];
  await ann.getByRole("link", { name: "urn:boiler" }).click();
  await submit(ann, "Share", { "Login or UUID of that user": "nobody", pin: { label: "Hide" }, heat: { label: "Blur" } });
  await says(ann.getByRole("dialog").getByRole("alert"), "no member");
  await ann.getByLabel("Login or UUID of that user").fill("bo");
  await ann.keyboard.press("Enter");
  await ann.getByText("It is in force now").waitFor();
  assert.deepEqual(await cells(panel(ann, "Who sees what"), "bo"), ["read", "blurred", "readable", "hidden"]);
  await ann.getByRole("link", { name: "hidden" }).click();
  await ann.getByText("Deny Read").waitFor();
  await picture(ann, "explanation");
  await ann.getByRole("link", { name: "Back to the twin" }).click();

  await bo.goto("/console/twins/urn:boiler");
  const values = panel(bo, "Values");
  assert.deepEqual(await values.getByRole("rowheader").allInnerTexts(), ["heat", "note"]);
  assert.deepEqual(await cells(values, "heat"), ["60", "blurred"]);
  assert.equal((await cells(values, "note"))[0], "<img src=x onerror=alert(1)><b>hot</b>");
  assert.equal(await bo.evaluate(() => document.cookie), "");
  const headers = { Authorization: `Basic ${btoa(`ann:${password}`)}`, "Content-Type": "application/json" };
  await fetch(`${url}/ngsi-ld/v1/entities/urn:boiler`, { method: "PATCH", headers, body: '{"heat": 78}' });
  await values.getByText("80", { exact: true }).waitFor();

  await submit(ann, "Revoke", {}, row(panel(ann, "Permissions"), "bo"));
  assert.equal(await row(panel(ann, "Who sees what"), "bo").count(), 0);
  await bo.getByText("there is no entity urn:boiler").waitFor();
}

async function editAcl(page) {
  await page.goto("/console/acls/new");
  await page.getByLabel("Description").fill("Rough energy");
  await page.getByLabel("Governs these types").fill("Meter");
  const press = (name) => Promise.all([page.waitForEvent("load"), page.getByRole("button", { name }).click()]);
  const write = (effect) => page.getByLabel("Statements").fill(JSON.stringify([{ condition: {}, rules: [{ effect, action: "Read", resources: ".energy" }] }], null, 2));
  await write("Hide");
  await press("Save");
  await says(page.getByRole("alert"), "rules[0].effect");
  await write("Blur");
  await press("Preview the effect");
  await says(row(panel(page, "If you save this"), "resident"), "blurred energy × 1");
  await picture(page, "acl-preview");
  await press("Save");
  await says(page.getByRole("heading", { level: 1 }), "Rough energy");
}

async function administer(page) {
  const steps = [
    ["roles", "Add a role", { Name: "GUARD" }, "GUARD"],
    ["roles", "Change a rule", { Role: { label: "GUARD" }, Condition: { label: "allowed" } }, "in force now"],
    ["users", "Add a user", { Login: "cy", "First password": password, GUARD: true }, "cy"],
    ["groups", "Add a group", { Name: "Night shift", Members: "cy, bo" }, "Night shift"],
    ["actors", "Add an actor", { Name: "Mechanic", Policies: "Vehicle read update\nMeter read own" }, "Meter read own"],
    ["teams", "Set actors", { Mechanic: true }, "Mechanic", "cy"],
    ["invitations", "Invite", { Email: "di@example.org" }, "eyJ"],
    ["keys", "Make a key", { "Your password": password }, "eyJ"],
    ["devices", "Add a device", { Name: "probe", "It writes to this twin": "urn:boiler", "These attributes": "heat, pressure" }, "tlsKey"],
  ];
  for (const [section, form, fields, expected, member] of steps) {
    await page.goto(`/console/${section}`);
    await submit(page, form, fields, member ? row(page.locator("main"), member) : page);
    await says(page.locator("main"), expected);
    await picture(page, section);
  }
  await page.goto("/console/capabilities");
  await picture(page, "capabilities");
  await submit(page, "Revoke", {}, page.locator(".node", { hasText: "urn:boiler/heat" }));
  assert.equal(await page.locator(".node", { hasText: "token of probe" }).count(), 1);

  await page.goto("/console/twins/urn:ngsi-ld:Vehicle:van");
  await picture(page, "twin");
  assert.equal(await panel(page, "History of location").locator("circle").count(), 6);
  await submit(page, "View as", { "Whose view": { label: "resident" } });
  assert.deepEqual(await panel(page, "Values").getByRole("rowheader").allInnerTexts(), ["location"]);
  await picture(page, "view-as");
  await page.getByRole("button", { name: "Back to my own view" }).click();
  await page.getByRole("link", { name: "Audit log" }).click();
  await page.getByRole("button", { name: "Verify the chain" }).click();
  await page.getByText("entries are intact").waitFor();
  await says(panel(page, "Entries"), 'viewed as "resident"');
  await picture(page, "audit", false);
}

async function fitPhone() {
  const phone = await signIn("admin", { viewport: { width: 380, height: 740 }, colorScheme: "dark" });
  const sections = await phone.getByRole("navigation").getByRole("link").evaluateAll((links) => links.map((it) => it.pathname));
  assert.equal(sections.length, 12);
  for (const path of [...sections, "/console/twins/urn:ngsi-ld:Vehicle:van"]) {
    assert.equal((await phone.goto(path)).status(), 200, path);
    assert.ok(await phone.evaluate(() => document.documentElement.scrollWidth <= 380), `${path} is wider than a phone`);
  }
  await picture(phone, "phone");
}

try {
  const admin = await signIn("admin");
  await picture(admin, "twins");
  await admin.goto("/console/twins/urn:ngsi-ld:Vehicle:van");
  await picture(admin, "matrix", false);
  await shareAndRevoke();
  await editAcl(admin);
  await administer(admin);
  await fitPhone();
  assert.deepEqual(faults, []);
} finally {
  await browser.close();
}
