// Every word comes from content.json as a string, so none of it is read as markup.
#let report = json("content.json")
#let (ink, accent, muted, pale) = (rgb("#1c2733"), rgb("#0b6aa8"), rgb("#56626e"), rgb("#eef4f9"))
#let rule = 0.4pt + rgb("#dfe4e9")

#set document(title: report.title, date: none)
#set text(font: "DejaVu Sans", size: 8.8pt, fill: ink)
#set par(spacing: 1em)
#set page(paper: report.paper, margin: (x: 17mm, top: 16mm, bottom: 19mm), footer: context text(
  size: 7pt, fill: muted, grid(
    columns: (1fr, auto), gutter: 1em, report.title, counter(page).display("1 / 1", both: true),
  ),
))
#show heading.where(level: 1): it => block(
  width: 100%, above: 1.7em, below: 0.9em, inset: (bottom: 4pt), sticky: true,
  stroke: (bottom: 1pt + accent), text(size: 12.5pt, fill: accent, it.body),
)
#show heading.where(level: 2): it => block(above: 1.5em, below: 0.8em, sticky: true, text(size: 10pt, it.body))

// A long word, such as an ID, may break anywhere, so that it cannot run into the next column.
#let breakable(words, most) = words.replace(
  regex("\\S{" + str(most) + ",}"), word => word.text.clusters().join("\u{200b}"),
)

#let draw-table(it) = block(breakable: not it.on_one_page, sticky: it.leads, above: 1.3em, below: 1.2em, {
  block(sticky: true, below: 0.6em, text(size: 8pt, weight: "bold", "Table " + str(it.number) + ". " + it.title))
  set text(size: 7.3pt)
  set table.cell(breakable: false)
  table(
    columns: it.widths.map(share => share * 1fr),
    inset: (x: 3.5pt, y: 2.8pt),
    stroke: (x, y) => (bottom: rule),
    fill: (x, y) => if y == 0 { pale },
    align: (x, y) => (if it.numeric.at(x) { right } else { left }) + (if y == 0 { bottom } else { top }),
    table.header(..it.headers.map(title => text(size: 6.8pt, weight: "bold", title))),
    ..it.rows.enumerate().map(((y, row)) => row.map(cell => {
      let words = if cell.len() > 22 { breakable(cell, 22) } else { cell }
      if it.total and y == it.rows.len() - 1 { strong(words) } else { words }
    })).flatten(),
  )
})

#let draw(it) = if it.kind == "table" {
  draw-table(it)
} else if it.kind == "picture" {
  block(breakable: false, above: 1.3em, below: 1.2em, {
    image(it.stem + ".svg", width: 100%)
    block(above: 0.5em, text(size: 7.5pt, strong("Figure " + str(it.number) + ". ") + it.caption))
  })
} else if it.kind == "headlines" {
  grid(columns: it.figures.map(_ => 1fr), gutter: 7pt, fill: pale, inset: 7pt, ..it.figures.map(
    ((label, value, unit)) => stack(
      spacing: 5pt, text(fill: muted, label), text(size: 14pt, weight: "bold", value), text(fill: muted, unit),
    ),
  ))
} else if it.style == "heading" {
  heading(level: 2, outlined: false, it.text)
} else if it.style == "bullet" {
  block(spacing: 0.75em, sticky: it.leads, list(it.text))
} else if it.style == "warning" {
  block(
    width: 100%, spacing: 0.6em, inset: (x: 7pt, y: 5pt), fill: rgb("#fdf5e3"),
    stroke: (left: 2.5pt + rgb("#e69f00")), text(size: 8pt, it.text),
  )
} else if it.style == "note" {
  par(text(size: 7.5pt, fill: muted, it.text))
} else {
  block(sticky: it.leads, spacing: 1em, if it.label != "" { strong(it.label) + " " } + it.text)
}

#grid(
  columns: (1fr, auto), gutter: 1em, align: horizon,
  stack(spacing: 8pt, text(size: 17pt, weight: "bold", report.title), ..if report.subject != "" {
    (text(size: 10pt, fill: muted, report.subject),)
  }),
  if report.has_logo { image("logo.png", height: 14mm, width: 50mm, fit: "contain") },
)
#if report.title_block.len() > 0 {
  table(
    columns: report.title_block.first().map(_ => 1fr), stroke: 0.5pt + rgb("#c5cdd5"), inset: 4pt,
    ..report.title_block.join().map(((label, value)) => stack(
      spacing: 4pt, text(size: 6.5pt, fill: muted, label), breakable(value, 22) + "\u{a0}",
    )),
  )
}

#for (number, section) in report.sections.enumerate() {
  if number == 1 and report.title_block.len() > 0 {
    // The contents fill the first page if the summary leaves room, and otherwise open the next.
    block(breakable: false, above: 2em, {
      text(weight: "bold", "Contents")
      set text(size: 7.5pt)
      outline(title: none, depth: 1)
    })
    context if query(outline).first().location().page() == 1 { pagebreak(weak: true) }
  }
  heading(level: 1, section.title)
  for it in section.blocks { draw(it) }
}
