"""A program that reads an OpenCV `FileStorage` text from standard input, and prints its documents as a JSON list."""

import json
import sys
from itertools import count, takewhile

import cv2


def _content(node: cv2.FileNode) -> object:
    if node.isMap():
        keys = node.keys()
        if len(set(keys)) < len(keys):
            raise ValueError("a key is given twice, and OpenCV would choose one")
        return {key: _content(node.getNode(key)) for key in keys}
    if node.isSeq():
        # Indexing starts from the front each time, so lists far longer than any camera's are left out.
        return [_content(node.at(index)) for index in range(node.size())] if node.size() <= 1024 else "a long list"
    return node.string() if node.isString() else None if node.isNone() else node.real()


if __name__ == "__main__":
    storage = cv2.FileStorage(sys.stdin.buffer.read().decode(), cv2.FILE_STORAGE_READ | cv2.FILE_STORAGE_MEMORY)
    roots = takewhile(lambda root: not root.empty(), map(storage.root, count()))
    json.dump([_content(root) for root in roots], sys.stdout)
