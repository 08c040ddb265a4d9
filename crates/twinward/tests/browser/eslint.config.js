import js from "@eslint/js";

const names = ["process", "btoa", "document", "location", "fetch", "DOMParser", "setTimeout"];
const globals = Object.fromEntries(names.map((name) => [name, "readonly"]));

export default [js.configs.recommended, { languageOptions: { globals } }];
