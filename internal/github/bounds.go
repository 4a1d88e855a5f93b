package github

import (
	"fmt"
	"hash/crc32"
	"strings"
)

const (
	// Decoded, a small value takes hundreds of times its bytes, so an answer's size alone does not bound memory.
	maxObjects = 150_000
	maxValues  = 1_000_000

	// These two are for a list that is held whole. Its bytes are those of the fields that Plumbline uses.
	maxListItems = 200_000
	maxListBytes = 48 << 20

	maxPages    = 2_000
	maxLogPages = 1_000_000
	// maxRepeats tells at once a list that goes in a circle, or on and on with nothing in it.
	maxRepeats = 10
)

// checkValues refuses JSON that has too many values to decode.
func checkValues(body []byte) error {
	var objects, values int
	for i, quoted := 0, false; i < len(body); i++ {
		switch c := body[i]; {
		case c == '"':
			quoted = !quoted
		case quoted && c == '\\':
			i++
		case quoted:
		case c == '{' || c == '[':
			objects++
		case c == ',':
			values++
		}
	}
	if objects > maxObjects || values > maxValues {
		return fmt.Errorf("it has over %d objects or %d values", maxObjects, maxValues)
	}
	return nil
}

// pageProgress is how much of a list has been read. It travels as the fragment of the next page's path, so it also bounds
// a reading that stores its place and goes on later, in any process.
type pageProgress struct {
	pages, repeats int
	// earlier is the checksum of page 1, 2, 4, 8 and so on, whichever came last. A circle of any length meets it again.
	earlier uint32
}

const progressFormat = "%d.%d.%d"

func (p *pageProgress) String() string {
	return "#" + fmt.Sprintf(progressFormat, p.pages, p.repeats, p.earlier)
}

func cutProgress(cursor string) (path string, p *pageProgress) {
	p = &pageProgress{}
	path, fragment, _ := strings.Cut(cursor, "#")
	if _, err := fmt.Sscanf(fragment, progressFormat, &p.pages, &p.repeats, &p.earlier); err != nil {
		return cursor, &pageProgress{}
	}
	return path, p
}

// add counts a page that has a successor.
func (p *pageProgress) add(body []byte, isLog bool) error {
	sum, limit := crc32.ChecksumIEEE(body), maxPages
	if isLog {
		limit = maxLogPages
	}
	if sum == p.earlier {
		p.repeats++
	}
	p.pages++
	if p.pages&(p.pages-1) == 0 {
		p.earlier = sum
	}
	switch {
	case p.repeats >= maxRepeats:
		return fmt.Errorf("the list does not end: %d of its pages repeat an earlier one", maxRepeats)
	case p.pages >= limit:
		return fmt.Errorf("the list has over %d pages", limit)
	}
	return nil
}
