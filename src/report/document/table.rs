//! A table, built one column at a time:
//!
//! ```text
//! Table::of(&tasks).name("Task", |task| &task.name).figure("Jobs", |task| task.jobs)
//! ```

pub(crate) struct Table {
    pub(super) columns: Vec<TableColumn>,
    pub(super) rows: usize,
    /// How many rows a summary shows.
    pub(super) room: usize,
}

#[derive(Default)]
pub(super) struct TableColumn {
    /// A unit may follow on a second line.
    pub(super) heading: String,
    /// Names stand at the left and may be cut short. Figures stand at the right.
    pub(super) is_name: bool,
    /// Whether a summary may leave it out to make the table fit.
    pub(super) is_optional: bool,
    /// A column has either text or, for a page alone, stacked bars.
    pub(super) cells: Vec<String>,
    pub(super) bars: Vec<Vec<BarSegment>>,
}

/// One part of a stacked bar.
pub(crate) struct BarSegment {
    /// Its class in `page.css`, which is also its name.
    pub(crate) class: &'static str,
    /// Its share of the bar's full width.
    pub(crate) share: f64,
}

/// A table together with the items of its rows, from which each new column takes its cells.
pub(crate) struct TableBuilder<T> {
    items: Vec<T>,
    table: Table,
}

impl Table {
    pub(crate) fn of<T: Copy>(items: impl IntoIterator<Item = T>) -> TableBuilder<T> {
        let items = Vec::from_iter(items);
        TableBuilder { table: Self { columns: vec![], rows: items.len(), room: usize::MAX }, items }
    }

    /// The headings, and then each row.
    pub(crate) fn to_csv(&self) -> Result<Vec<u8>, csv::Error> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        writer.write_record(self.columns.iter().map(|column| &column.heading))?;
        for row in 0..self.rows {
            writer.write_record(self.columns.iter().map(|column| &column.cells[row]))?;
        }
        Ok(writer.into_inner().map_err(|error| error.into_error())?)
    }
}

impl<T> From<TableBuilder<T>> for Table {
    fn from(builder: TableBuilder<T>) -> Self {
        builder.table
    }
}

impl<T: Copy> TableBuilder<T> {
    fn column(mut self, heading: &str, column: TableColumn) -> Self {
        self.table.columns.push(TableColumn { heading: heading.to_owned(), ..column });
        self
    }

    fn cells<S: ToString>(&self, cell: impl Fn(T) -> S) -> TableColumn {
        let cells = self.items.iter().map(|&item| cell(item).to_string()).collect();
        TableColumn { cells, ..TableColumn::default() }
    }

    pub(crate) fn name<S: ToString>(self, heading: &str, cell: impl Fn(T) -> S) -> Self {
        let column = TableColumn { is_name: true, ..self.cells(cell) };
        self.column(heading, column)
    }

    pub(crate) fn figure<S: ToString>(self, heading: &str, cell: impl Fn(T) -> S) -> Self {
        let column = self.cells(cell);
        self.column(heading, column)
    }

    pub(crate) fn bars(self, heading: &str, bar: impl Fn(T) -> Vec<BarSegment>) -> Self {
        let bars = self.items.iter().copied().map(bar).collect();
        self.column(heading, TableColumn { bars, is_name: true, ..TableColumn::default() })
    }

    /// Keeps the last column only if `condition` holds.
    pub(crate) fn only_if(mut self, condition: bool) -> Self {
        self.table.columns.pop_if(|_| !condition);
        self
    }

    /// A column that a summary leaves out if the table is too wide.
    pub(crate) fn optional_figure<S: ToString>(self, heading: &str, cell: impl Fn(T) -> S) -> Self {
        let column = TableColumn { is_optional: true, ..self.cells(cell) };
        self.column(heading, column)
    }

    /// Lets a summary show only the first so many rows.
    pub(crate) fn room(mut self, rows: usize) -> Self {
        self.table.room = rows;
        self
    }
}
