// In a table, GitHub needs a backslash before the | of (1 | id). The site would show it.
for (const code of document.querySelectorAll("td code")) {
  code.textContent = code.textContent.replaceAll("\\|", "|");
}
