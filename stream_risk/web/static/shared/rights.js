// What the user may do. The worker enforces it, and the screen only leaves out what would be refused.

export const userName = () => null;
export const mayManage = () => true;
