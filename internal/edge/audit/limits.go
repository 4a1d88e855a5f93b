package audit

import (
	"fmt"
	"io"
)

// The limits of one export. It may be of any length, since it is never held whole.
const (
	largestEntry  = 1 << 20
	mostColumns   = 10_000
	longestColumn = 200
	// A file may unpack to freeBytes, and beyond that to mostExpansion times its size.
	freeBytes     = 16 << 20
	mostExpansion = 200
	// Each entry without an id is remembered until the end of the file, and so is each other owner.
	mostWithoutID = 1_000_000
	mostOwners    = 10_000
	longestOwner  = 200
)

const notAnExport = ": is this an export of the audit log?"

var (
	errLargeEntry    = fmt.Errorf("an entry is larger than %d MiB"+notAnExport, largestEntry>>20)
	errWideHeader    = fmt.Errorf("it has over %d columns, or a name of over %d bytes"+notAnExport, mostColumns, longestColumn)
	errExpansion     = fmt.Errorf("it unpacks to over %d times its size: if it is an export, unpack it first", mostExpansion)
	errManyWithoutID = fmt.Errorf("over %d entries lack `_document_id`: split the file", mostWithoutID)
	errManyOwners    = fmt.Errorf("the entries belong to over %d other organizations"+notAnExport, mostOwners)
)

type countingReader struct {
	from  io.Reader
	count int64
}

func (r *countingReader) Read(p []byte) (int, error) {
	n, err := r.from.Read(p)
	r.count += int64(n)
	return n, err
}

// boundedExport is the unpacked text of a file. It fails before a decoder has gathered too large an entry.
type boundedExport struct {
	text       countingReader
	file       *countingReader
	entryStart int64
}

func (b *boundedExport) startEntry() { b.entryStart = b.text.count }

func (b *boundedExport) Read(p []byte) (int, error) {
	switch {
	// The buffer that comes next reads ahead by as much as longestHeader.
	case b.text.count-b.entryStart > largestEntry+longestHeader:
		return 0, errLargeEntry
	case b.text.count > max(freeBytes, b.file.count*mostExpansion):
		return 0, errExpansion
	}
	return b.text.Read(p[:min(len(p), longestHeader)])
}
