// Every word comes from content.json as a string, so none of it is read as markup.
#let report = json("content.json")
#let (accent, muted, pale) = (rgb("#0b6aa8"), rgb("#56626e"), rgb("#eef4f9"))
#set document(title: report.title, date: none)
#set text(font: "DejaVu Sans", size: 8.5pt, fill: rgb("#1c2733"))
#set page(paper: report.paper, margin: (x: 17mm, top: 17mm, bottom: 19mm), footer: context text(
  size: 7pt, fill: muted, grid(
    columns: (1fr, auto), gutter: 1em, report.title, counter(page).display("1 / 1", both: true),
  ),
))
#show heading.where(level: 1): it => block(
  width: 100%, above: 1.7em, below: 0.9em, inset: (bottom: 4pt), sticky: true,
  stroke: (bottom: 1pt + accent), text(size: 12.5pt, fill: accent, it.body),
)
#show heading.where(level: 2): it => block(above: 1.4em, below: 0.6em, sticky: true, text(size: 9pt, it.body))

// A long word, such as an ID, may break anywhere, so that it cannot run into the next column.
#let breakable(words, most) = words.replace(
  regex("\\S{" + str(most) + ",}"),
  word => if word.text.len() == 64 { word.text } else { word.text.clusters().join("\u{200b}") },
)

#let draw-table(it) = {
  let wide = range(it.headers.len()).filter(i => not it.numeric.at(i) and it.longest.at(i) > 16)
  let columns = range(it.headers.len()).map(i => {
    if i in wide { calc.sqrt(it.longest.at(i)) * 1fr } else if wide.len() == 0 and i == 0 { 1fr } else { auto }
  })
  let title(header, numeric) = if numeric and it.headers.len() > 4 {
    // Units go on a line of their own, which keeps columns of numbers narrow.
    header.replace(" (", "\n(").replace(" running", "\nrunning")
  } else { header }
  block(breakable: it.rows.len() > 26, above: 1.4em, {
    heading(level: 2, outlined: false, it.title)
    set text(size: 7.5pt)
    table(
      columns: if wide.len() == 0 and it.headers.len() > 4 { (if it.headers.len() > 7 { auto } else { 1fr },) + (1fr,) * (it.headers.len() - 1) } else { columns },
      inset: (x: 3.5pt, y: 3pt),
      stroke: (x, y) => (bottom: 0.4pt + rgb("#dfe4e9")),
      fill: (x, y) => if y == 0 { pale },
      align: (x, y) => (if it.numeric.at(x) { right } else { left }) + (if y == 0 { bottom } else { top }),
      table.header(..it.headers.zip(it.numeric).map(((h, n)) => text(size: 7pt, weight: "bold", title(h, n)))),
      ..it.rows.enumerate().map(((y, row)) => row.map(cell => {
        let words = if cell.len() > 24 { breakable(cell, 24) } else { cell }
        if it.total and y == it.rows.len() - 1 { strong(words) } else { words }
      })).flatten(),
    )
  })
}

#let draw(it) = if it.kind == "table" {
  draw-table(it)
} else if it.kind == "picture" {
  block(breakable: false, above: 1.3em, {
    image(it.stem + ".svg", width: 100%)
    block(above: 0.5em, text(size: 7.5pt, fill: muted, it.caption))
  })
} else if it.kind == "headlines" {
  grid(columns: it.figures.map(_ => 1fr), gutter: 7pt, fill: pale, inset: 9pt, ..it.figures.map(
    ((label, value, unit)) => stack(
      spacing: 6pt, text(fill: muted, label), text(size: 16pt, weight: "bold", value), text(fill: muted, unit),
    ),
  ))
} else if it.style == "warning" {
  block(
    width: 100%, spacing: 0.6em, inset: (x: 7pt, y: 5pt), fill: rgb("#fdf5e3"),
    stroke: (left: 2.5pt + rgb("#e69f00")), text(size: 8pt, it.text),
  )
} else {
  let size = (lead: 11pt, note: 7.5pt).at(it.style, default: 8.5pt)
  par(text(size: size, fill: if it.style == "note" { muted } else { rgb("#1c2733") }, it.text))
}

#block(below: 1.2em, text(size: 18pt, weight: "bold", report.title))
#text(fill: muted, report.byline)
#for section in report.sections {
  if section.new_page { pagebreak(weak: true) }
  heading(level: 1, section.title)
  for it in section.blocks { draw(it) }
}
