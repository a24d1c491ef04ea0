import js from "@eslint/js";

export default [
  { ignores: ["target/"] },
  js.configs.recommended,
  // The page's files are joined into one script, and TypeScript knows which names that has.
  { rules: { "no-undef": "off", "no-unused-vars": ["error", { vars: "local" }], eqeqeq: "error" } },
  { files: ["src/**/*.js"], languageOptions: { sourceType: "script" } },
];
