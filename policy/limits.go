package policy

// The limits that a program must mind when it writes a policy.
const (
	MaxFileBytes = 1 << 20
	MaxControls  = 1_000 // in one list
)

// Past those limits or these, a policy is refused before much time or memory is spent on it.
const (
	maxFiles = 500
	// maxIncludes bounds the patterns under include, and maxListings the paths that they try as directories.
	maxIncludes = 500
	maxListings = 2_000
	maxDepth    = 32
	maxKeys     = 1_000 // in one map
	// maxWhy and maxAsk count characters. maxSatisfies counts one control's requirements.
	maxWhy       = 500
	maxAsk       = 200
	maxSatisfies = 50
	// maxFaults bounds the problems and warnings that are looked into. Each costs a search for a suggestion.
	maxFaults = 10_000
	// maxSuggestedReferences bounds the entries that overrides name in vain and that get a suggestion: a list may be long.
	maxSuggestedReferences = 100
	// maxDroppedShown bounds the entries that one warning names.
	maxDroppedShown = 10
	// These two count every use of an alias or a file, over the whole policy.
	maxValues    = 200_000
	maxTextBytes = 16 << 20
	// maxMergedValues bounds the policy's size times the number of ways in which its overrides combine.
	maxMergedValues = 10_000_000
	// maxGlobSteps bounds the search for those combinations.
	maxGlobSteps = 20_000_000
)

// budget counts what a policy has cost so far.
type budget struct {
	*checker
	values, textBytes int
	exhausted         bool
}

// spend accounts for one value, and reports whether reading may go on.
func (b *budget) spend(at position, depth, textBytes int) bool {
	b.values++
	b.textBytes += textBytes
	switch {
	case b.exhausted:
	case depth > maxDepth:
		b.exhaust(at, "this is nested more than %d levels deep, or an alias contains itself", maxDepth)
	case b.values > maxValues:
		b.exhaust(at, "the policy has more than %d values, counting each use of an alias or a file", maxValues)
	case b.textBytes > maxTextBytes:
		b.exhaust(at, "the policy has more than %d MiB of text, counting each use of an alias or a file", maxTextBytes>>20)
	}
	return !b.exhausted
}

func (b *budget) exhaust(at position, format string, limit int) {
	b.exhausted = true
	b.fail(at, format, limit)
}

// addKey puts child in an object, unless its key is taken.
func (b *budget) addKey(object, child *node) {
	b.textBytes += len(child.key)
	if child.key == "//" || child.key == "_comment" {
		return // the comments of JSON, which people repeat
	}
	if first := object.get(child.key); first != nil {
		b.fail(child.keyAt, "%s is already set on line %d: keep one of the two", quote(child.key), first.keyAt.line)
		return
	}
	if len(object.children) == maxKeys && !b.exhausted {
		b.exhaust(child.keyAt, "this map has more than %d keys", maxKeys)
	}
	if !b.exhausted {
		object.children = append(object.children, child)
	}
}
